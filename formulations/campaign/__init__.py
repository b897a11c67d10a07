"""What the firm decides, what that does to the adoption rates, and what it earns. No network's equations are here."""

from bassopt.formulations.campaign.campaign import Campaign, Instant, Outputs, Terms
from bassopt.formulations.campaign.limits import Limit, Values, values_of
from bassopt.formulations.campaign.rates import RateMap
from bassopt.formulations.campaign.responses import Response

__all__ = ["Campaign", "Instant", "Limit", "Outputs", "RateMap", "Response", "Terms", "Values", "values_of"]
