"""From the arguments of `fit` to its `Specification`, with an error for each that can't be used."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bassopt.files.sales_history import MAGNITUDES, Sales
from bassopt.fitting.coordinates import GREATEST_ELASTICITY
from bassopt.fitting.seasons import season_of
from bassopt.fitting.specification import ELASTICITY, MARKET, RATES, Range, Specification, channel_key, rise_key
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem import Channel, Complete, Equations, Graph, Market, Network, Promotion
from bassopt.formulations.problem.table import LARGEST

# Beyond these, the price's factor overflows, and a stock's growth is lost in rounding.
_GREATEST = {"elasticity": GREATEST_ELASTICITY, "half_life": 1e6}
_LIFTED = ("p", "q", "pq")
_LIFT_FORM = (
    'the spend a period and the rise that it brought, both above 0, as in lift={"p": (500, 0.2)} for 20%, '
    "or (500, (0.1, 0.4)) for a range"
)


def rates_lifted(channels: Any) -> dict[str, str]:
    """What each named channel lifts: "p", "q" or "pq". One that is only listed lifts p."""
    if isinstance(channels, str | Sequence):
        channels = dict.fromkeys(map(str, [channels] if isinstance(channels, str) else channels), "p")
    if not isinstance(channels, Mapping | None):
        raise InputError(f'channels is {channels!r:.40}, but it should say what each lifts, as in {{"tv": "p"}}.')
    for name, rates in (channels or {}).items():
        if not isinstance(rates, str) or rates not in _LIFTED:
            raise InputError(f'channel "{name}" is to lift {rates!r:.40}, but that should be "p", "q" or "pq".')
    return {str(name): rates for name, rates in (channels or {}).items()}


def spend_sources(lifted: Mapping[str, str], spend: Any) -> Any:
    """Where each channel's spend is. A named one's is the column of its name, unless `spend` says otherwise."""
    if not (lifted and isinstance(spend, Mapping | None)):
        return spend
    for name in set(spend or ()) - set(lifted):
        raise unknown("channel in spend", name, lifted)
    return {name: (spend or {}).get(name, name) for name in lifted}


def network_of(network: Network | None) -> Network:
    if not isinstance(network, Network | None):
        raise InputError(f"network is {network!r:.60}, but it should be one such as bo.Line() or bo.Graph(graph).")
    if isinstance(network, Equations):
        raise InputError("a fit can't take a network of your own Equations. Use a built-in one, or fit them yourself.")
    if isinstance(network, Graph) and network.adopters:
        raise InputError("a fit starts at launch, when nobody has adopted. Remove network.adopters.")
    return Complete() if network is None or (isinstance(network, Complete) and not network.nodes) else network


def specification_of(
    history: Sales,
    lifted: Mapping[str, str],
    *,
    response: Any,
    k: float | None,
    season: Any,
    lift: Any,
    stated: Sequence[tuple[str, Any]],
    network: Network,
) -> Specification:
    """`stated` holds each name of a parameter, as the user wrote it, with its value or its range."""
    spends, rises = _lifts(lift, lifted)
    # Beside named channels, a lift of p or of q is a channel of that name, for which there are no data.
    lifted = {**lifted, **{name: name for name in spends if lifted and name not in lifted}}
    channels = _channels(history, lifted, spends, response, k)
    steps, factors = season_of(history, season)
    whole = Specification(
        channels=channels,
        promotion=Promotion() if channels else _promotion(response, k),
        network=network,
        base_price=None if history.prices is None else float(history.prices[-1]),
        season=steps,
        factors=factors,
        lifts=spends,
    )
    if not isinstance(season, bool | np.bool_ | None):
        stated = [*stated, *zip(whole.season_keys, season, strict=True)]
    values = _values(whole, stated) | rises
    for name in spends:
        if (key := next(iter(whole.responses[name].values()))) in values:
            raise InputError(f"both {key} and a lift state the response of {name}. Give one of them.")
    channels = tuple(_as_stated(channel, values, history) for channel in channels)
    whole = replace(whole, channels=channels)
    values = {name: value for name, value in values.items() if name in whole.parameters}
    _check_season(whole, values)
    return replace(
        whole,
        fixed={name: value for name, value in values.items() if not isinstance(value, Range)},
        ranges={name: value for name, value in values.items() if isinstance(value, Range)},
    )


def _promotion(response: Any, k: float | None) -> Promotion:
    if isinstance(response, Mapping) or response in ("hill", "logistic"):
        raise InputError("a Hill or logistic response, or one by channel, needs named channels. Give --channel.")
    return Promotion(response=response, k=k)


def _channels(
    history: Sales, lifted: Mapping[str, str], spends: Mapping[str, float], response: Any, k: float | None
) -> tuple[Channel, ...]:
    responses = response if isinstance(response, Mapping) else dict.fromkeys(lifted, response)
    for name in set(responses) - set(lifted) if lifted else ():
        raise unknown("channel in response", name, lifted)
    if lifted and k is not None and "root" not in responses.values():
        raise InputError(f'k is {k!r:.40}, but only the response "root" takes it. Give that, or remove k.')
    channels = []
    for name, rates in lifted.items():
        shape = responses.get(name, "sqrt")
        keys = {"response": shape, "k": k if shape == "root" else None, **{f"b{rate}": 1.0 for rate in rates}}
        channels.append(Channel(name, **keys, scale=_mean_spend(history, name) or spends.get(name, 1.0), half_life=1.0))
    return tuple(channels)


def _mean_spend(history: Sales, channel: str) -> float:
    """The mean of a channel's column, as a rate."""
    if channel not in history.spend:
        return 0.0
    amount, span = history.spend[channel].sum(), history.edges[-1]
    if teaser := history.teaser:
        amount, span = amount + teaser.columns[channel].sum(), span - teaser.times[0]
    return float(amount / span)


def _as_stated(channel: Channel, values: Mapping[str, float | Range], history: Sales) -> Channel:
    """The channel with any scale that was stated. It has a stock if a half-life was, or if its spend may tell one."""
    scale = values.get(key := channel_key(channel.name, "scale"), channel.scale)
    if isinstance(scale, Range):
        raise InputError(f"{key} is the unit of that channel's spend, and takes no range. Give one value.")
    lingers = values.get(channel_key(channel.name, "half_life"), _mean_spend(history, channel.name))
    return channel.replace(scale=scale, half_life=1.0 if lingers else None)


def _lifts(given: Any, lifted: Mapping[str, str]) -> tuple[dict[str, float], dict[str, float | Range]]:
    """Each lift's spend by its channel, and its rise by its parameter."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"lift is {given!r:.60}, but it should give, by channel, {_LIFT_FORM}.")
    spends, rises = {}, {}
    for channel, pair in (given or {}).items():
        if channel not in (*lifted, *RATES):
            raise unknown("channel", channel, dict.fromkeys([*lifted, *RATES]))
        if lifted.get(channel) == "pq":
            raise InputError(f'channel "{channel}" lifts both p and q, so one lift can\'t state it. Let it lift one.')
        spend, rise = pair if _is_pair(pair) else (pair, pair)
        # The lower end of a range may be 0.
        figures = [spend, rise[1] if _is_pair(rise) else rise]
        if not all(
            _is_pair(pair) and isinstance(value, Real) and MAGNITUDES[0] < float(value) < MAGNITUDES[1]
            for value in figures
        ):
            raise InputError(f"the lift of {channel} is {pair!r:.60}, but it should be {_LIFT_FORM}.")
        spends[channel], rises[rise_key(channel)] = float(figures[0]), _value(f"the lift of {channel}", rise)
    return spends, rises


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2


def _value(name: str, given: Any) -> float | Range:
    ends = list(given) if _is_pair(given) else [given]
    for end in ends if name in MARKET else ():
        Market(margin=0, discount=0, **{name: end})
    most = _GREATEST.get(name.rpartition(".")[2], LARGEST)
    if not all(isinstance(end, Real) and not isinstance(end, bool) and 0 <= float(end) <= most for end in ends):
        raise InputError(f"{name} is {given!r:.60}, but it should be a number from 0 to {most:g}, or a range of two.")
    low, high = float(ends[0]), float(ends[-1])
    if low > high:
        raise InputError(f"the range of {name} runs from {low:g} down to {high:g}. Swap its ends.")
    return low if low == high else Range(low, high)


def _values(whole: Specification, stated: Sequence[tuple[str, Any]]) -> dict[str, float | Range]:
    """By parameter. A name may leave out its table, and "half_life" alone stands for each that isn't named."""
    scales = [channel_key(channel.name, "scale") for channel in whole.channels]
    known = [name for name in (*whole.parameters, *scales) if name not in map(rise_key, whole.lifts)]
    values: dict[str, float | Range] = {}
    for_all: dict[str, float | Range] = {}
    for text, given in stated:
        if text == "half_life" and whole.channels:
            for_all = dict.fromkeys(whole.half_lives.values(), _value(text, given))
            continue
        spellings = (
            text,
            text.removeprefix("market."),
            *(f"{table}.{text}" for table in ("channel", "market", "price")),
        )
        if (name := next((spelling for spelling in spellings if spelling in known), None)) is None:
            raise _no_such(text, known, whole)
        if name in values:
            raise InputError(f"{name} is given twice. Keep one.")
        values[name] = _value(name, given)
    return for_all | values


def _no_such(name: str, known: Sequence[str], whole: Specification) -> InputError:
    if name in ("bp", "bq"):
        example = next(iter(whole.responses[whole.channels[0].name].values()))
        return InputError(
            f"named channels take the place of {name}. Fix a channel's own, as with --fix {example}=0.01."
        )
    if ELASTICITY.endswith(name) and name:
        return InputError("an elasticity needs the prices. Name their column with --price.")
    if "season" in name and not whole.factors:
        return InputError(f"{name} needs a season. Give --season.")
    return unknown("parameter", name, known)


def _check_season(whole: Specification, values: Mapping[str, float | Range]) -> None:
    stated = [np.max(values[name]) for name in whole.season_keys if name in values]
    if len(stated) < whole.factors and sum(stated) >= whole.factors > 0:
        raise InputError(
            f"the season's factors have a mean of 1, but those given come to {sum(stated):g} of {whole.factors}, which "
            "leaves nothing for the others. Lower them."
        )
    if stated and len(stated) == whole.factors and not any(stated):
        raise InputError("the season's factors are all 0, so nobody ever buys. Raise them.")
