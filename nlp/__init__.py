"""From a network's equations to an NLP, full or condensed, and from its multipliers back to costates."""
