"""From a sales history to market parameters."""
