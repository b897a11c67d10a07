"""Putting a fit into a scenario that a user has written or edited."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bassopt.display.words import listed
from bassopt.files import toml
from bassopt.files.output import write_files
from bassopt.files.scenario import MAX_SCENARIO_BYTES, keys_of, read_scenario
from bassopt.files.scenario_text import scenario_dict
from bassopt.files.text import PathLike, as_path, check_bytes, decode, naming, read_bytes
from bassopt.files.toml_editing import Document, Keys
from bassopt.fitting.handover import Aims, Handover
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Complete, FitRecord, Graph, Problem

# The keys that say what a lift means, with their defaults. The fit's lifts hold only under its own.
_FORM = {"response": "sqrt", "k": None, "slope": None, "adstock_first": False}
_FITTED = ("bp", "bq", "response", "scale", "half_life", "stock")


def update(file: PathLike, handover: Handover, aims: Aims) -> tuple[str, ...]:
    """Set the fitted keys and any aims, and return warnings. Unless the result is a valid scenario, nothing changes."""
    handover.check_identified()
    path = as_path(file, "the scenario")
    with naming(path):
        check_bytes(held := read_bytes(path), MAX_SCENARIO_BYTES)
        if held.lstrip().startswith(b"{"):
            raise InputError("it is JSON, but a fit goes into a scenario, which is TOML. Name that file.")
        document = Document(toml.plain(decode(held, path.name)))
        warnings = [*_edit(document, handover, aims)]
        text = document.text()
        try:
            problem = read_scenario(text.encode(), path, {})
        except InputError as error:
            raise InputError(f"it was left as it is, since with this fit in it: {error}") from None
    _write(path, text.replace("\n", "\r\n") if b"\r\n" in held else text)
    return tuple(f"{path.name}: {warning}" for warning in (*warnings, *_on_the_rest(problem, handover)))


def _write(path: Path, text: str) -> None:
    """Through any link, and with the file's own permissions."""
    target = path.resolve()
    mode = target.stat().st_mode
    write_files(target.parent, {target.name: text})
    with suppress(OSError):
        target.chmod(mode)


def _edit(document: Document, handover: Handover, aims: Aims) -> Iterator[str]:
    prices = document.table("price") if document.get("price") is not None else None
    # The problem's own checks need some money and a horizon, which are not written.
    stand_in = Aims(
        margin=None if handover.model.specification.base_price else 0.0,
        max_price=prices.get("max") if prices and aims.max_price is None else aims.max_price,
        discount=0.0,
        horizon=1.0,
    )
    fitted = scenario_dict(handover.fitted_problem(stand_in).replace(network=Complete()))
    yield from _set_time(document, fitted)
    yield from _set_market(document, fitted, handover)
    for channel in fitted.get("channel", ()):
        yield from _set_channel(document, channel)
    yield from _set_price(document, fitted, aims)
    _set_aims(document, aims)
    for key in keys_of(FitRecord):
        document.table("fit").set(key, fitted["fit"].get(key))


def _set_time(document: Document, fitted: Mapping[str, Any]) -> Iterator[str]:
    own, unit = document.get("time_unit"), fitted.get("time_unit")
    if own is not None and str(own).lower() != unit:
        raise InputError(
            f"its time_unit is {own}, but the fit's rates are per {unit or 'row'}. Fit with --time-unit {own}."
        )
    if own is None and unit:
        document.set("time_unit", unit)
    if start := fitted.get("start"):
        if (earlier := document.get("start")) is not None and str(earlier) != str(start):
            yield f"start moved from {earlier} to {start}, and times that aren't dates now count from there."
            if document.entries("constraint"):
                yield "its constraints stay as they were. Take what has been spent since out of any budget."
        document.set("start", start)
    if document.get("history") is not None and "history" not in fitted:
        yield "[history] was removed: the fit gives the adoption and the stocks at the start."
    document.set("history", None)
    for key, value in fitted.get("history", {}).items():
        document.table("history").set(key, value)


def _set_market(document: Document, fitted: Mapping[str, Any], handover: Handover) -> Iterator[str]:
    market, given = document.table("market"), fitted["market"]
    lifts = [key for key in ("bp", "bq") if key in handover.model.known]
    if lifts and (named := list(document.entries("channel"))):
        raise InputError(f"it has named channels, but the fit has p and q. Fit with --channel {named[0]}, and so on.")
    for key in ("p0", "q0", "size", "adopted", *lifts, *["season"] * ("season" in given)):
        market.set(key, given.get(key))
    if lifts:
        promotion = document.table("promotion")
        if str(promotion.get("cost", "per-consumer")).lower() != "per-consumer":
            raise InputError("promotion.cost isn't per consumer, as the fitted responses are. Remove it.")
        yield from _set_form(promotion, fitted.get("promotion", {}), "promotion", promotion.get("response", "sqrt"))
    if "channel" in fitted and (replaced := [key for key in ("bp", "bq") if market.get(key) is not None]):
        yield f"named channels take the place of p and q, so market lost its {listed(replaced)}."
        for key in replaced:
            market.set(key, None)


def _set_channel(document: Document, fitted: Mapping[str, Any]) -> Iterator[str]:
    name, entries = fitted["name"], document.entries("channel")
    # A column's name is read in any letter case, but draws and the record of the fit go by the scenario's.
    if name not in entries and (alike := [own for own in entries if own.strip().casefold() == name.casefold()]):
        raise InputError(f'its channel "{alike[0]}" is "{name}" in the fit. Fit with --channel {alike[0]}.')
    channel = entries[name] if name in entries else document.add_entry("channel", name)
    if str(cost := channel.get("cost", "per-consumer")).lower() != "per-consumer":
        raise InputError(
            f'channel "{name}" is paid {cost}, but the fit took it as spend in each period. Remove its cost.'
        )
    if any(isinstance(channel.get(key), Mapping) for key in ("bp", "bq")):
        raise InputError(f'channel "{name}" has lifts by segment, which one fitted lift would wipe out. Remove them.')
    inherited = document.get("promotion") and document.table("promotion").get("response")
    changes = [*_set_form(channel, fitted, f"channel.{name}", channel.get("response", inherited or "sqrt"))]
    for key in _FITTED:
        channel.set(key, fitted.get(key))
    yield from changes if name in entries else ()


def _set_form(table: Keys, fitted: Mapping[str, Any], title: str, response: str) -> Iterator[str]:
    held = {key: table.get(key, default) for key, default in _FORM.items()} | {"response": str(response).lower()}
    if changed := [key for key, default in _FORM.items() if held[key] != fitted.get(key, default)]:
        table.set("response", fitted.get("response", _FORM["response"]))
        for key in list(_FORM)[1:]:
            table.set(key, fitted.get(key))
        yield (
            f"the fitted lifts hold under the fit's own response, so in {title} it changed {listed(changed)}. "
            "To keep a response, fit with --response."
        )


def _set_price(document: Document, fitted: Mapping[str, Any], aims: Aims) -> Iterator[str]:
    if "price" not in fitted:
        return
    if document.get("price") is None:
        if aims.unit_cost is None:
            raise InputError("it has no [price] for the fitted elasticity. To add one, give --unit-cost.")
        if document.table("market").get("margin") is not None:
            yield "the margin is now the price less the unit cost, so market.margin was removed."
        document.table("market").set("margin", None)
    for key in ("base", "elasticity", "max"):
        document.table("price").set(key, fitted["price"].get(key))


def _set_aims(document: Document, aims: Aims) -> None:
    homes = {"margin": "market", "unit_cost": "price", "max_price": "price", "until": "promotion", "horizon": None}
    if (aims.discount, aims.annual_discount) != (None, None):
        homes |= {"discount": "market", "annual_discount": "market"}
    for aim, home in homes.items():
        if (value := getattr(aims, aim)) is not None or aim.endswith("discount"):
            (document.table(home) if home else document).set(aim.removesuffix("_price"), value)


def _on_the_rest(problem: Problem, handover: Handover) -> Iterator[str]:
    """Keys that were kept, and that the fit's numbers don't suit."""
    asked = handover.model.specification
    is_same = problem.network.kind == "graph" if isinstance(asked.network, Graph) else problem.network == asked.network
    if not is_same:
        yield "its network isn't the fit's, and the same sales mean other rates there. Fit with --network."
    if own := [
        x.name for x in problem.segments if any(getattr(x, key) is not None for key in ("p0", "q0", "bp", "bq"))
    ]:
        yield f"the fit doesn't reach the rates that segments have of their own, as in {listed(own)}."
    if others := [channel.name for channel in problem.channels if channel.name not in asked.responses]:
        yield f"the fit left out {listed(others)}, whose lifts stay as they were. Any past effect is in p0 and q0."
    if problem.market.season != 1 and not asked.factors:
        yield "its season stays, but the rates were fitted without one. Fit with --season."
    if problem.draws is not None:
        yield "its draws take the place of the fitted values. Use this fit's, which --out writes."
