"""Level sales, which show no end to their market: the fit that a scenario takes in place of an endless one."""

from dataclasses import replace

from bassopt.display.words import brief
from bassopt.files.sales_history import Sales
from bassopt.fitting.diagnosis import NO_LAUNCH, warnings_of
from bassopt.fitting.holdout import Holdout
from bassopt.fitting.model import SalesModel
from bassopt.fitting.uncertainty import Uncertainty

# Times the sales so far. Such a market shrinks too slowly for level sales, or a plan of their length, to feel it much.
LARGEST_SIZE = 10.0


def at_a_held_size(history: Sales, error: Uncertainty, holdout: Holdout | None) -> tuple[Uncertainty, tuple[str, ...]]:
    """The fit at a size that these sales allow, and its warnings."""
    model, asked = error.model, error.model.specification
    size = min(model.estimates["size"], LARGEST_SIZE * model.total)
    held = SalesModel(model.history, replace(asked, fixed={**asked.fixed, "size": size}), model.seeks_launch)
    error = Uncertainty(held).knowing_the_noise()
    assumption = (
        f"Market size is not identified, so the scenario assumes {brief(size)}, which is {size / model.total:.3g} "
        "times the sales so far, and has the values of a fit at that size. Give --size for another."
    )
    return error, tuple(dict.fromkeys((NO_LAUNCH, assumption, *warnings_of(history, error, holdout))))
