"""A campaign's past as it went: with the money that was spent, and rates that give the sales seen in each period."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bassopt.files.sources import History
from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.curve import Curve, gauss, spread
from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.formulations.problem import PastRates, Problem
from bassopt.formulations.problem.model import by_messages
from bassopt.replanning.history import history_factor, launch_of
from bassopt.replanning.past import Past, until
from bassopt.results.following import follow
from bassopt.solvers.course import Course

# The error, as a share of their totals, to which the sales seen and the money paid by the sale or contact are met.
MATCH = 1e-7
MAX_STEPS = 60
# No step changes a factor by more than so many e-folds, and no factor goes past so many.
STRIDE, REACH = 1.5, 25.0


def relived(past: Past, gains: Array | None) -> tuple[Past, Course]:
    """The past with the levels that its money bought, and its course. `gains` is each period's rise in adoption.

    Sales are matched only where something reads them. The network's own state is matched by its history.
    """
    problem = past.problem
    follows_sales = np.array([medium.paid != "consumer" for medium in problem.compiled.media])
    is_unknown = past.is_given & follows_sales & (past.amounts > 0)
    is_read = any(not name.startswith("stock:") for name in problem.own_states)
    is_read |= bool(problem.scope.paid_by_sale or is_unknown.any() or any(x.function for x in problem.limits))
    if gains is not None and is_read:
        return _matched(past, _pinned(past), gains, is_unknown)
    if is_unknown.any():
        return _matched(past, until(problem, past.now), None, is_unknown)
    return past, past if problem.compiled.is_separable else follow(until(problem, past.now), past.efforts())


def _matched(past: Past, problem: Problem, gains: Array | None, is_unknown: Mask) -> tuple[Past, Course]:
    """The unknowns are the logarithms of a factor on each level that `is_unknown`, and on each period's rates."""
    from scipy.optimize import NoConvergence, broyden1

    # Runs are too rough for an exact match, and the sales that were seen leave message passing little to overstate.
    problem = by_messages(problem)
    cuts, is_selling = past.cuts, np.zeros(len(past.amounts), dtype=bool)
    by_sale = np.isin(problem.scope.channels, problem.scope.paid_by_sale)
    if gains is not None:
        gains = _where_possible(gains, np.diff(follow(problem, past.efforts()).adoption(cuts).sum(axis=-1)))
        is_selling = gains > 0
        # Without a sale, nothing tells what was offered for one. Without an adopter, word of mouth has no contacts.
        has_adopters = problem.has_adopters | (gains.cumsum() > 0)
        is_unknown = is_unknown & ~np.outer(~is_selling, by_sale) & has_adopters[:, None]
    levels, found = int(is_unknown.sum()), list[tuple[Past, Course]]()

    def steps(logs: Array) -> Array:
        """Those that would meet the money and the sales if they didn't affect each other. All 0 once they are met."""
        bought, factors = np.ones(is_unknown.shape), np.zeros(len(is_selling))
        bought[is_unknown], factors[is_selling] = np.split(np.exp(np.clip(logs, -REACH, REACH)), [levels])
        tried = replace(past, bought=bought)
        course = follow(problem if gains is None else _hastened(problem, cuts, factors), tried.efforts())
        paid, adoption = course.integrate(course.spend, cuts), course.adoption(cuts).sum(axis=-1)
        is_met = np.abs(paid - past.amounts)[is_unknown].sum() <= MATCH * past.amounts[is_unknown].sum()
        ratios, hastening = past.amounts / np.maximum(paid, 1e-300), np.zeros(0)
        if gains is not None:
            seen = adoption[0] + np.append(0.0, gains.cumsum())
            is_met &= np.abs(adoption - seen).max() <= MATCH * gains.sum() + 1e-13
            ratios[:, by_sale] *= (np.diff(adoption) / np.where(is_selling, gains, 1.0))[:, None]
            hastening = _bass_time(course, cuts, seen) / np.maximum(_bass_time(course, cuts, adoption), 1e-300)
            hastening = hastening[is_selling]
        if is_met:
            found.append((tried, course))
            return np.zeros(len(logs))
        return np.log(np.clip(np.append(ratios[is_unknown], hastening), np.exp(-STRIDE), np.exp(STRIDE)))

    logs = np.zeros(levels + is_selling.sum())
    with suppress(ConvergenceError, NoConvergence), np.errstate(all="ignore"):
        # Broyden's method learns nothing from steps that were cut short, so it takes over only after them.
        for _ in range(MAX_STEPS):
            logs = logs + (step := steps(logs))
            if np.abs(step).max(initial=0.0) < STRIDE / 5:
                break
        if not found:
            broyden1(steps, logs, alpha=1.0, line_search=None, f_tol=1e-300, maxiter=MAX_STEPS)
    if not found:
        raise InputError(
            "no scaling of the past rates and levels explains the adoption seen and the money spent, so the campaign's "
            "states can't be carried on. Check those figures, or leave them out."
        )
    return found[-1]


def _where_possible(gains: Array, modelled: Array) -> Array:
    """Sales in a period in which the model can have none, as out of season, count in the next one that can."""
    if not len(possible := np.flatnonzero(modelled > 1e-14 * modelled.max())):
        return gains
    places = possible[np.minimum(possible.searchsorted(np.arange(len(gains))), len(possible) - 1)]
    return np.bincount(places, gains, len(gains)).astype(float)


def _bass_time(course: Course, cuts: Array, adoption: Array) -> Array:
    """How long Bass's equation takes from each `adoption` to the next, at the p and q that stand for the course there.

    Rates times a factor do the same in that much less time, so a ratio of two such times is close to the factor needed.
    """

    def parts(t: Array) -> Array:
        assert course.rates is not None
        sales, adopted = course.sales(t).sum(axis=-1), course.adoption(t).sum(axis=-1)
        referred = (course.rates(t) * course.exposure(t))[:, 1].sum(axis=-1)
        return np.column_stack([sales - referred, referred, 1 - adopted, adopted * (1 - adopted)])

    totals = np.maximum(course.integrate(parts, cuts), 1e-100)
    p, q = (totals[:, :2] / totals[:, 2:]).T
    before, rise = np.clip(adoption[:-1], 0.0, 1 - 1e-15), np.maximum(np.diff(adoption), 0.0)
    return np.asarray(np.log1p(q * rise / (p + q * before)) - np.log1p(-np.minimum(rise / (1 - before), 1 - 1e-15)))


def _pinned(past: Past) -> Problem:
    """One certain problem up to now, whose start no change in its rates would move."""
    problem = until(past.problem, past.now)
    if problem.draws is not None:
        is_stated = any(member.market.adopted for _, member in problem.members)
        problem = problem.central.assign({"market.adopted": float(past.adoption(0.0).sum()) * is_stated})
    return problem.assign({"history": history_of(problem), **stated_states(past, 0.0)}) if problem.history else problem


def _hastened(problem: Problem, cuts: Array, factors: Array) -> Problem:
    """With the rates times a factor in each period. Only the Pontryagin module can follow it: it takes no symbols."""
    own = problem.rates or (lambda v, p, q: (p, q))
    return problem.replace(
        rates=lambda v, p, q: [factors[cuts[1:-1].searchsorted(np.real(v.t))] * rate for rate in own(v, p, q)]
    )


def history_of(problem: Problem, rates: Curve | None = None) -> History | None:
    """The problem's history by its rates, and then any later `rates`."""
    parts = [rates] if rates else []
    if problem.history:
        (launch, schedule), elapsed = launch_of(problem), problem.history.elapsed
        edges, nodes = np.r_[schedule.edges[schedule.edges < elapsed], elapsed], gauss(len(schedule.nodes))[0]
        earlier = history_factor(problem) * launch.rate_map(schedule(spread(edges, nodes)))
        parts.insert(0, Curve(edges, nodes, earlier))
    if not parts:
        return None
    nodes, edges = gauss(max(len(part.nodes) for part in parts))[0], np.zeros(1)
    for part in parts:
        edges = np.r_[edges, edges[-1] + part.edges[1:]]
    values = np.concatenate([part(spread(part.edges, nodes)) for part in parts])
    return History(float(edges[-1]), schedule=PastRates(edges, nodes, values), seeded=problem.seeded)


def stated_states(course: Course, t: float) -> dict[str, float]:
    """The stocks and the active customers at a time, by their dotted keys."""
    problem, states = course.problem, states_at(course, t)
    keys = {x.key("stock"): f"stock:{x.name}" for x in problem.channels if x.half_life}
    keys |= {"market.active": "active"} if problem.market.recurring else {}
    return {key: max(states[name], 0.0) for key, name in keys.items()}


def states_at(course: Course, t: float) -> dict[str, float]:
    return dict(zip(course.problem.own_states, course.states(t).tolist(), strict=True)) if course.states else {}
