"""Which form an NLP holds a problem's dynamics in."""

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.nlp.corrected import CorrectedSystem
from bassopt.nlp.drawn import DrawnSystem
from bassopt.nlp.network import Network
from bassopt.nlp.system import FullSystem, System

# The work of factorizing the full form grows with the cube of the states.
SMALL_STATES = 12
MAX_FULL_STATES = 1_000


def system_for(network: Network, form: str = "auto", waiting: Array | None = None) -> System:
    """The form "auto" is the full one wherever that is no larger than the corrected one, or small.

    `waiting` is each segment's share of the market that has yet to adopt at t = 0, if that is at hand.
    """
    if network.problem.draws and not network.problem.compiled.is_separable:
        if form == "full":
            raise InputError('form = "full" can\'t take the draws of a campaign. Leave form out.')
        return DrawnSystem(network, [system_for(member) for member in network.members])
    states, segments = network.start.size, len(network.problem.rate_map.segments)
    if form == "corrected" and not states:
        raise InputError('form = "corrected" can\'t take a network of your own Equations. Leave form out.')
    if form == "full" and states > MAX_FULL_STATES:
        raise InputError(
            f'form = "full" takes up to {MAX_FULL_STATES:,} states, but this model has {states:,}. Leave form out.'
        )
    if form == "full" or (form == "auto" and states <= max(SMALL_STATES, 2 * segments)):
        return FullSystem(network)
    return CorrectedSystem(network, network.waiting() if waiting is None else waiting)
