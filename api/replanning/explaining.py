"""Whether the spend made explains the sales seen, and the one factor on the rates that explains them best."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bassopt.display.words import brief, deadline, moment, percent
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.keys import split_key
from bassopt.formulations.problem.market import COEFFICIENTS
from bassopt.formulations.problem.model import is_on_runs
from bassopt.replanning.past import Past, until
from bassopt.results.following import follow

# Sales are unexplained if their total misses the model's by the first share of it, or single periods by the second.
TOTAL_MISS, PERIOD_MISS = 0.1, 0.25
# Among so few consumers that each counts, a miss also has to exceed so many standard deviations of a Poisson count.
CHANCE = 2.0
# A model whose rates are off by more than this factor is the wrong model, or the sales are in other units.
GREATEST_FACTOR = 100.0


def scaled(problem: Problem, factor: float) -> Problem:
    """The problem with all its adoption rates times a factor, in each draw too."""
    if own := problem.rates:
        return problem.replace(rates=lambda v, p, q: [factor * rate for rate in own(v, p, q)])

    def times(value: Any) -> Any:
        return {name: factor * x for name, x in value.items()} if isinstance(value, Mapping) else factor * value

    def changed(table: Any) -> Any:
        return table.replace(**{key: times(value) for key in COEFFICIENTS if (value := getattr(table, key, None))})

    names, columns = [channel.name for channel in problem.channels], problem.draws.columns if problem.draws else {}
    return problem.replace(
        market=changed(problem.market),
        **{key: tuple(map(changed, getattr(problem, key))) for key in ("segments", "spillovers", "channels")},
        draws={key: times(x) if split_key(key, names).key in COEFFICIENTS else x for key, x in columns.items()} or None,
    )


def explained(past: Past, factor: float = 1.0, problem: Problem | None = None) -> Array:
    """The model's sales in each period, from the plan's start on, under the spend made and the prices set."""
    problem = problem or until(past.problem, past.now)
    course = follow(problem if factor == 1 else scaled(problem, factor), past.efforts())
    return course.sales_between(past.cuts)


def refitted(past: Past, sales: Array, modelled: Array) -> tuple[float, Array]:
    """The factor with the least squared error in each period's `sales`, over its length, and the model's sales then.

    `modelled` are those at a factor of 1.
    """
    from scipy.optimize import least_squares

    if not (sales.any() and modelled.any()):
        which = "the model has no sales under this spend" if sales.any() else "nothing was sold"
        raise InputError(f"{which}, so no factor on the rates can be fitted. Leave refit out.")
    problem, reach = _from_the_same_start(past), math.log(GREATEST_FACTOR)
    weights = np.sqrt(past.now / np.diff(past.cuts)) / sales.sum()
    # Faster rates sell less once the market runs out, so the search starts where the totals about agree.
    log, total, slope = 0.0, modelled.sum(), 2.0
    for _ in range(10):
        if abs(miss := math.log(sales.sum() / total)) < 0.05 or abs(log) >= reach:
            break
        step = float(np.clip(log + np.clip(miss / slope, -1.0, 1.0), -reach, reach)) - log
        later = max(explained(past, math.exp(log + step), problem).sum(), 1e-300)
        log, total, slope = log + step, later, max(math.log(later / total) / step, 1e-3)
    result = least_squares(
        lambda x: weights * (explained(past, math.exp(log + x[0] - 1), problem) - sales),
        # SciPy's steps are relative to the unknown, which is therefore kept near 1.
        [1.0],
        bounds=(1 - log - 1.01 * reach, 1 - log + 1.01 * reach),
        # Sales in runs rise by whole adopters, so there a slope needs a long step.
        diff_step=2e-2 if is_on_runs(problem) else 1e-4,
        xtol=1e-3 if is_on_runs(problem) else 1e-7,
        gtol=1e-12,
    )
    if abs(log := log + result.x[0] - 1) >= reach:
        raise InputError(
            f"no factor on the rates from {1 / GREATEST_FACTOR:g} to {GREATEST_FACTOR:g} explains these sales. "
            "Check their units, or fit the market again."
        )
    return math.exp(log), np.maximum(sales + result.fun / weights, 0.0)


def _from_the_same_start(past: Past) -> Problem:
    """The problem up to now. A history would reach another adoption at other rates, so it is told where to end."""
    from bassopt.solvers.pontryagin.each_draw import ends_of

    problem = until(past.problem, past.now)
    if not problem.history or all(member.market.adopted for _, member in problem.members):
        return problem
    if problem.draws is None:
        return problem.assign({"market.adopted": float(past.adoption(0.0).sum())})
    return problem.replace(draws={**problem.draws.columns, "adopted": ends_of(problem, past.efforts()).adoption[0]})


def unexplained(past: Past, sales: Array, modelled: Array) -> str | None:
    """Where the sales part from the model's, in words, if they do."""
    problem, misses = past.problem, sales - modelled
    nodes = getattr(problem.network, "nodes", None)

    def is_off(miss: float, expected: float, share: float) -> bool:
        chance = CHANCE * math.sqrt(expected * problem.size / nodes) if nodes else 0.0
        return abs(miss) > max(share * expected, chance, 1e-9 * problem.size)

    def when(k: int) -> str:
        return f"from {moment(problem, past.cuts[k])} to {deadline(problem, past.cuts[k + 1])}"

    def period(k: int) -> str:
        return f"{when(k)}, {_against(sales[k], modelled[k])}"

    worst = int(np.abs(misses).argmax())
    if is_off(misses.sum(), modelled.sum(), TOTAL_MISS):
        most = f", and most {when(worst)}" if len(sales) > 1 else ""
        return f"in all, {_against(sales.sum(), modelled.sum())}{most}"
    if is_off(misses[-1], max(modelled[-1], TOTAL_MISS * modelled.mean()), PERIOD_MISS):
        return period(len(sales) - 1)
    if np.abs(misses).sum() > PERIOD_MISS * modelled.sum() and is_off(misses[worst], modelled[worst], PERIOD_MISS):
        return period(worst)
    return None


def _against(sold: float, expected: float) -> str:
    if expected <= 1e-6 * sold:
        return f"{brief(sold, 4)} were sold where the model has none"
    side = "above" if sold > expected else "below"
    return f"{brief(sold, 4)} were sold, {percent(abs(sold / expected - 1))} {side} the model's {brief(expected, 4)}"


def warning_on(past: Past, sales: Array, modelled: Array, refit: tuple[float, Array] | None) -> str | None:
    """`refit` is the factor, with the model's sales under it."""
    before = unexplained(past, sales, modelled)
    if refit is None:
        return before and (
            f"the spend made doesn't explain the sales: {before}. The new plan keeps the old rates, so its forecast "
            "may miss in the same way. Use --refit (refit=True) to scale them, or fit again."
        )
    if after := unexplained(past, sales, refit[1]):
        return (
            f"even with the rates times {refit[0]:.3g}, the spend made doesn't explain the sales: {after}. Fit again."
        )
    return before and (
        f"at the old rates, the spend made doesn't explain the sales: {before}. The new plan has them times "
        f"{refit[0]:.3g}. If the market is of another size than was thought, fit again instead."
    )
