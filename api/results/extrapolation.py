"""What a plan owes to the fit behind it: that fit's warnings, and where the plan goes far beyond its data."""

from collections.abc import Iterator

import numpy as np

from bassopt.display import words
from bassopt.formulations.problem import FitRecord
from bassopt.solvers.course import Course

# A response is trusted up to this many times the greatest spend rate that it was fitted to.
TRUSTED_SPEND = 2.0
# An elasticity is trusted up to this factor beyond the prices that it was fitted to.
TRUSTED_PRICE = 1.25
# A plan that is capped as the warning advises may pass the limit by this share: the cap has four digits.
ROUNDING = 1e-3
# Points in each interval of the mesh at which the plan is held against the data.
SAMPLES = 8


def fit_warnings(course: Course) -> tuple[str, ...]:
    """The warnings on a schedule whose problem came from a fit."""
    record = course.problem.fit
    return (*record.warnings, *extrapolations(course)) if record else ()


def extrapolations(course: Course, subject: str = "The plan") -> tuple[str, ...]:
    """A warning for each spend or price that goes far beyond the fit's data."""
    if (record := course.problem.fit) is None:
        return ()
    return tuple(f"{subject} extrapolates: {how}" for how in (*_on_spend(course, record), *_on_price(course, record)))


def _on_spend(course: Course, record: FitRecord) -> Iterator[str]:
    problem = course.problem
    rates = problem.size * course.spend(course.sample((0.0, course.end), SAMPLES))
    known = [channel.name for channel in problem.channels] or ["p", "q"]
    for name, greatest in (record.greatest_spend or {}).items():
        peak = float((rates @ problem.rate_map.select([name])).max()) if name in known else 0.0
        if peak > TRUSTED_SPEND * greatest * (1 + ROUNDING) > 0:
            yield (
                f"it spends up to {words.brief(peak)} {words.per_time(problem)} on "
                f"{name if problem.channels else words.channel(name)}, where the most in the fit's data is "
                f"{words.brief(greatest)}. Nothing tells what so much does. Cap it with a constraint "
                f'on = "spend-rate", channels = ["{name}"], max = {TRUSTED_SPEND * greatest:.4g}.'
            )


def _on_price(course: Course, record: FitRecord) -> Iterator[str]:
    problem = course.problem
    if problem.price is None or record.prices is None:
        return
    prices = course.controls(course.sample((0.0, course.end), SAMPLES))[:, problem.scope.controls.index("price")]
    least, greatest = record.prices
    if np.any((prices < least / TRUSTED_PRICE) | (prices > greatest * TRUSTED_PRICE)):
        yield (
            f"its price runs from {words.brief(prices.min())} to {words.brief(prices.max())}, "
            f"where the fit's data run from {words.brief(least)} to {words.brief(greatest)}. "
            "Bound it with price.min and price.max."
        )
