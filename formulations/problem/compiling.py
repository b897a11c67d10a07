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
from bassopt.formulations.problem.series import Series
from bassopt.formulations.problem.tables import Tables

# A general campaign's own states may matter long after the market has run out, so its infinite horizon is cut only
# where the discount has come to so many e-folds.
E_FOLDS = 17.0


def campaign_of(
    problem: Tables, limits: tuple[Limit, ...], members: Sequence[tuple[float, Tables]], has_adopters: bool
) -> Campaign:
    market, promotion, end = problem.market, problem.promotion, _end_of(problem, limits)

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
        season=steps(market.season, "market.season"),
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


def _end_of(problem: Tables, limits: tuple[Limit, ...]) -> float:
    if math.isfinite(problem.horizon):
        return problem.horizon
    series = [problem.market.season, problem.market.margin, *(channel.cost_index for channel in problem.channels)]
    windows = [*(limit.window for limit in limits), *(channel.during or () for channel in problem.channels)]
    times = [0.0, problem.campaign, *(x.last_change for x in series if isinstance(x, Series)), *sum(windows, ())]
    return max(filter(math.isfinite, times)) + E_FOLDS / problem.discount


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
