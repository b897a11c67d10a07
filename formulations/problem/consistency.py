"""What a problem's tables, each valid alone, may not say together."""

import math

import numpy as np

from bassopt.formulations.campaign import Campaign
from bassopt.formulations.curve import Curve
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.additions import MAX_CONTROLS, MAX_OWN_STATES, Equations
from bassopt.formulations.problem.channels import MAX_CHANNELS
from bassopt.formulations.problem.constraints import Integral, Pointwise
from bassopt.formulations.problem.draws import MAX_CAMPAIGN_DRAWS
from bassopt.formulations.problem.graph import Graph
from bassopt.formulations.problem.history import PastRates
from bassopt.formulations.problem.shares import MAX_SEGMENTS
from bassopt.formulations.problem.table import check_names
from bassopt.formulations.problem.tables import Tables

MAX_CONSTRAINTS = 200


def check_calendar(problem: Tables) -> None:
    for key, value in (("market.annual_discount", problem.market.annual_discount), ("start", problem.start)):
        if value is not None and problem.time_unit is None:
            raise InputError(f'{key} needs a time_unit, such as time_unit = "month".')


def check_together(problem: Tables) -> None:
    for check in (
        _check_time,
        _check_names,
        _check_margin,
        _check_channels,
        _check_aims,
        _check_start,
        _check_seeding,
        _check_own_parts,
        _check_draws,
    ):
        check(problem)


def _check_time(problem: Tables) -> None:
    if math.isinf(problem.horizon) and problem.objective == "adopters":
        raise InputError('objective = "adopters" counts them at the horizon, which is infinite. Give a finite one.')
    if math.isinf(problem.horizon) and problem.discount == 0:
        raise InputError(
            "the horizon is infinite and the discount is 0, so waiting is free and there is nothing to optimize. "
            "Give a finite horizon or a positive discount."
        )
    if (until := problem.promotion.until) is not None and until > problem.horizon:
        raise InputError(f"promotion.until is {until:g}, past the horizon of {problem.horizon:g}. Bring it in.")
    if problem.promotion.periods and math.isinf(problem.campaign):
        raise InputError("promotion.periods can't divide an endless campaign. Set promotion.until, or a horizon.")
    _ = problem.period_edges


def _check_names(problem: Tables) -> None:
    check_names("segment", [segment.name for segment in problem.segments], MAX_SEGMENTS)
    check_names("constraint", [constraint.name for constraint in problem.constraints], MAX_CONSTRAINTS)
    check_names("channel", [channel.name for channel in problem.channels], MAX_CHANNELS)
    # A schedule's columns are read in any letter case.
    check_names("channel", [channel.name.strip().casefold() for channel in problem.channels], MAX_CHANNELS)
    check_names("control", [*["price"] * bool(problem.price), *(own.name for own in problem.controls)], MAX_CONTROLS)
    check_names("state", list(problem.own_states), MAX_OWN_STATES)
    taken = {constraint.name for constraint in problem.constraints}
    if clash := [rule.name for rule in problem.rules[len(problem.constraints) :] if rule.name in taken]:
        raise InputError(f'a constraint is named "{clash[0]}", as is a state whose bounds go by that name. Rename one.')


def _check_margin(problem: Tables) -> None:
    if problem.price and problem.market.margin is not None:
        raise InputError("with a price, the margin is that less price.unit_cost. Remove market.margin.")
    if problem.market.margin is None and not (problem.price or problem.objective == "adopters"):
        raise InputError('market needs "margin". Add it.')


def _check_channels(problem: Tables) -> None:
    if not problem.channels:
        return
    by_segment = "Give a channel a lift for each segment instead, as in bp = { young = 0.01 }."
    refused = {
        **{
            table.key(key): "Give it to a channel."
            for table in (problem.market, *problem.segments)
            for key in ("bp", "bq")
            if getattr(table, key) is not None
        },
        **({"promotion.targeted": by_segment} if problem.promotion.targeted else {}),
        **({"a spillover": by_segment} if problem.spillovers else {}),
        **({'promotion.cost = "per-contact"': 'Use a channel\'s own "cost".'} if problem.promotion.per_contact else {}),
    }
    for key, way_out in refused.items():
        raise InputError(f"named channels take the place of p and q, so they can't have {key} beside them. {way_out}")
    edges = problem.period_edges
    for channel in problem.channels:
        for key, is_bursting in (("adstock_first", channel.adstock_first), ("slope", (channel.slope or 1) > 1)):
            if is_bursting and not len(edges):
                raise InputError(
                    f"with {channel.key(key)} = {str(getattr(channel, key)).lower()}, ever shorter bursts earn ever "
                    "more, so there is no optimum. Set promotion.periods."
                )
        if channel.during and channel.during[0] >= problem.campaign:
            raise InputError(
                f"{channel.key('during')} starts at {channel.during[0]:g}, but the campaign ends at "
                f"{problem.campaign:g}. Bring it in, or remove the channel."
            )
        for end in (end for end in channel.during or () if len(edges) and end < problem.campaign):
            if abs(end - (nearest := edges[np.abs(edges - end).argmin()])) > 1e-9 * problem.campaign:
                raise InputError(
                    f"{channel.key('during')} has the end {end:g}, inside a period. Move it to a period's end, "
                    f"such as {nearest:.12g}."
                )


def _check_aims(problem: Tables) -> None:
    if problem.promotion.targeted and not problem.is_segmented:
        raise InputError("promotion.targeted needs segments to aim at. Add them, or remove it.")
    if problem.spillovers and not problem.promotion.targeted:
        raise InputError("a spillover needs promotion.targeted = true: a uniform promotion reaches all already.")


def _check_start(problem: Tables) -> None:
    market, history = problem.market, problem.history
    # A re-plan's history runs on from those who were named at the launch.
    goes_on = history is not None and isinstance(history.schedule, Curve) and not history.seeded
    if isinstance(problem.network, Graph) and problem.network.adopters and (market.adopted or history) and not goes_on:
        raise InputError("network.adopters fixes the start. Remove it, or remove market.adopted and history.")
    if history and problem.seeded >= (market.adopted or 1):
        raise InputError(f"history.seeded is {problem.seeded:g}, but it should be below market.adopted, and below 1.")
    if history and not isinstance(history.schedule, PastRates):
        if problem.rates:
            raise InputError("a history can't take rates, since your function's past isn't known. Use market.adopted.")
        for key in [*["market.active"] * bool(market.active), *(x.key("stock") for x in problem.channels if x.stock)]:
            raise InputError(f"history sets what {key} is at t = 0. Remove one of them.")


def _check_seeding(problem: Tables) -> None:
    if problem.seeding is None:
        return
    if problem.history:
        raise InputError("seeding needs to know who has adopted, which history doesn't say. Use network.adopters.")
    if problem.draws is not None:
        raise InputError("seeding can't take draws. Choose the seeds for one market, or sweep over its parameters.")
    for part in problem.own_parts:
        raise InputError(
            f"seeding can't tell what an adopter is worth under {part}. Name your own seeds in network.adopters."
        )
    if any(channel.name.strip().casefold() == "seeds" for channel in problem.channels):
        raise InputError('with seeding, "seeds" is a column of the plan\'s table. Give the channel another name.')


def _check_own_parts(problem: Tables) -> None:
    if problem.salvage and math.isinf(problem.horizon):
        raise InputError("an infinite horizon has no end at which salvage could be earned. Remove one of them.")
    refused = {
        "segments": problem.segments,
        "market.adopted": problem.market.adopted,
        "history": problem.history,
        'promotion.cost = "per-contact"': problem.promotion.per_contact,
        **{f'{x.key("cost")} = "per-referral"': x.cost == "per-referral" for x in problem.channels},
    }
    for key in (key for key, given in refused.items() if given and isinstance(problem.network, Equations)):
        raise InputError(f"a network of your own Equations can't take {key}. Remove it, or write it into them.")


def _check_draws(problem: Tables) -> None:
    if problem.draws is None:
        return
    if parts := problem.own_parts:
        raise InputError(f"draws can't take {parts[0]}, which differs by draw. Use sweep over the draws.")
    for rule in (rule for rule in problem.rules if isinstance(rule, Integral | Pointwise)):
        raise InputError(
            f'constraint "{rule.name}" has a different value in each draw. With draws, use the built-in constraints.'
        )
    if problem.campaign_parts and len(problem.draws) > MAX_CAMPAIGN_DRAWS:
        raise InputError(
            f"there are {len(problem.draws):,} draws, but with {problem.campaign_parts[0]} the limit is "
            f"{MAX_CAMPAIGN_DRAWS:,}. Thin them out: 200 are enough for most plans."
        )


def check_campaign(campaign: Campaign) -> None:
    """More spend always brings more adopters, so something must limit each channel throughout."""
    if not campaign.counts_adopters or any(limit.function for limit in campaign.limits):
        return
    caps = [limit for limit in campaign.limits if limit.quantity == "spend" and limit.upper < math.inf]
    ends = [0.0, campaign.until, *np.ravel([x.window for x in caps] + [x.window for x in campaign.media])]
    edges = np.unique(np.minimum(ends, campaign.until))
    t = (edges[:-1] + edges[1:])[np.diff(edges) > 1e-9 * campaign.until] / 2
    is_free = campaign.is_open(t) & campaign.useful & ~campaign.is_own
    for cap in caps:
        is_free &= ~np.outer((cap.window[0] < t) & (t < cap.window[1]), campaign.counted_by(cap))
    for when, channel in np.argwhere(is_free)[:1]:
        raise InputError(
            f'objective = "adopters" needs a limit on spend, but none holds "{campaign.scope.channels[channel]}" at '
            f"t = {t[when]:g}. Add a budget."
        )
