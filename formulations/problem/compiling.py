"""From a problem's tables to its campaign."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign import Additions, Campaign, Limit, RateMap
from bassopt.formulations.campaign.media import Medium
from bassopt.formulations.campaign.series import Steps
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.additions import Equations, rates_for
from bassopt.formulations.problem.channels import shape_of
from bassopt.formulations.problem.levelling import levelled
from bassopt.formulations.problem.networks import Complete
from bassopt.formulations.problem.series import Series
from bassopt.formulations.problem.tables import UNITS_PER_YEAR, Tables

# A general campaign's own states may matter long after the market has run out, so its infinite horizon is cut only
# where the discount has come to so many e-folds.
E_FOLDS = 17.0


def campaign_of(
    problem: Tables, limits: tuple[Limit, ...], members: Sequence[tuple[float, Tables]], has_adopters: bool
) -> Campaign:
    market, promotion, end = problem.market, problem.promotion, _end_of(problem, limits, members)

    def steps(given: float | Series | None, key: str) -> Steps:
        try:
            return (
                given.steps(0.0, end, problem.calendar) if isinstance(given, Series) else Steps.constant(given or 0.0)
            )
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    media = [x.compiled(promotion, problem.size, steps(x.cost_index, x.key("cost_index"))) for x in problem.channels]
    for audience in () if media else problem.rate_map.audience:
        paid = "contact" if promotion.per_contact else "consumer"
        media.append(Medium(shape=shape_of(promotion), unit_cost=Steps.constant(audience), paid=paid))  # type: ignore[arg-type]
    earnings = problem.earnings(steps(market.margin, "market.margin"))
    is_separable = not (problem.own_parts or problem.campaign_parts)
    seasons = {member.market.season for _, member in members} - {market.season}
    return Campaign(
        rates=problem.rate_map,
        draws=tuple((w, _diluted(problem, member) if is_separable else member.rate_map) for w, member in members),
        media=tuple(media),
        response=promotion.law,
        season=steps(levelled(market.season, problem, last_named_time(problem, limits)), "market.season"),
        seasons=tuple(steps(season, "market.season") for season in seasons),
        earnings=earnings,
        additions=_additions(problem, earnings.until),
        scope=problem.scope,
        limits=limits,
        counts_adopters=problem.objective == "adopters",
        discount=0.0 if problem.objective == "adopters" else problem.discount,
        size=problem.size,
        until=problem.campaign,
        horizon=problem.horizon,
        end=end,
        period_edges=problem.period_edges,
        has_adopters=has_adopters,
        is_separable=is_separable,
    )


def dilutions(problem: Tables, member: Tables) -> Array:
    """The factor on each channel's level, in the units of its scale, by which a draw spends the problem's money."""
    if not problem.channels:
        return np.full(len(problem.rate_map.channels), problem.size / member.size if problem.dilutes else 1.0)
    pairs = zip(problem.channels, member.channels, strict=True)
    return np.array([shared.scale_in(problem.size) / own.scale_in(member.size) for shared, own in pairs])


def _diluted(problem: Tables, member: Tables) -> RateMap:
    """A draw's rates under the problem's efforts, which are roots of the levels."""
    rates, law = member.rate_map, problem.promotion.law
    return replace(rates, matrix=law.diluted(rates.matrix, dilutions(problem, member))) if problem.dilutes else rates


def _series_of(problem: Tables) -> list[Series]:
    given = [problem.market.season, problem.market.margin, *(channel.cost_index for channel in problem.channels)]
    return [series for series in given if isinstance(series, Series)]


def last_named_time(problem: Tables, limits: tuple[Limit, ...]) -> float:
    """The latest finite time in a problem."""
    windows = [*(limit.window for limit in limits), *(channel.during or () for channel in problem.channels)]
    times = [0.0, problem.campaign, *(x.last_change for x in _series_of(problem)), *sum(windows, ())]
    return max(filter(math.isfinite, times))


def _end_of(problem: Tables, limits: tuple[Limit, ...], members: Sequence[tuple[float, Tables]]) -> float:
    """A series that goes round would cut a long tail into thousands of steps, so there it ends with the sales."""
    if math.isfinite(problem.horizon):
        return problem.horizon
    tail, goes_round = E_FOLDS / problem.discount, any(x.repeat or x.t is None for x in _series_of(problem))
    if goes_round and math.isfinite(problem.campaign) and not (problem.own_parts or problem.market.recurring):
        tail = min(tail, max(selling_time(member) for _, member in members))
    return last_named_time(problem, limits) + tail


def selling_time(problem: Tables) -> float:
    """A time in which, with no promotion, the discount and the consumers who are left together fall by `E_FOLDS`.

    Those consumers are fewer than `exp(-p t)` on any network, and than `exp(-(p + q) t) (p + q) / p` in the Bass model.
    """
    (p, q), season = problem.rate_map.base.min(axis=1), problem.market.season
    is_bass = isinstance(problem.network, Complete) and problem.network.nodes is None
    # Those who have adopted start the others off as p does, unless they may all be in other segments.
    first = p + q * problem.market.adopted * (not problem.is_segmented)
    q = q if is_bass and first else 0.0
    factor, lap = (season, 0.0) if not isinstance(season, Series) else (season.levels[-1], 0.0)
    if isinstance(season, Series) and season.t is None:
        factor, lap = float(np.mean(season.levels)), UNITS_PER_YEAR[str(problem.time_unit)]
    elif isinstance(season, Series) and season.t and season.repeat:
        factor, lap = float(np.average(season.levels, weights=np.diff([*season.t, season.repeat]))), season.repeat
    return float(lap + (E_FOLDS + (math.log((p + q) / first) if q else 0.0)) / (problem.discount + factor * (p + q)))


def _additions(problem: Tables, pricing_until: float) -> Additions:
    scope, rates = problem.scope, problem.rates
    price = [problem.price.control(pricing_until)] if problem.price else []
    return Additions(
        controls=(*price, *(control.compiled() for control in problem.controls)),
        states=tuple(state.compiled(scope) for state in problem.states),
        network=problem.network.compiled() if isinstance(problem.network, Equations) else None,
        rates=tuple(rates_for(segment, rates, scope) for segment in problem.rate_map.segments) if rates else (),
        reward=scope.function("reward", problem.reward) if problem.reward else None,
        salvage=scope.function("salvage", problem.salvage) if problem.salvage else None,
    )
