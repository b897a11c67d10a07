"""From a scenario file to a `Problem`."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from bassopt.files import toml
from bassopt.files.overrides import ENTRIES, TABLES, override
from bassopt.files.seeds import Seeding
from bassopt.files.sources import Graph, History, Series
from bassopt.files.text import MEGABYTE, as_path, check_bytes, decode, is_file
from bassopt.files.time_units import warn_of_new_unit
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem import (
    Adoption,
    Budget,
    Cash,
    Channel,
    Complete,
    Constraint,
    FitRecord,
    Line,
    Market,
    Network,
    Price,
    Problem,
    Promotion,
    Ramp,
    RandomGraph,
    Ring,
    SalesRate,
    Segment,
    SpendRate,
    Spillover,
)
from bassopt.formulations.problem.series import SERIES_KEYS
from bassopt.formulations.problem.table import Table

FORMAT = 1
MAX_SCENARIO_BYTES = MEGABYTE

NETWORKS: dict[str, type[Network]] = {kind.kind: kind for kind in (Complete, Line, Ring, RandomGraph, Graph)}
CONSTRAINTS: dict[str, type[Constraint]] = {
    kind.on: kind for kind in (Budget, SpendRate, SalesRate, Adoption, Cash, Ramp)
}

_TOP_KEYS = ("format", "horizon", "time_unit", "start", "draws", "objective", "currency")
_CHOICES = (
    "time_unit",
    "kind",
    "normalize",
    "model",
    "layout",
    "response",
    "cost",
    "on",
    "objective",
    "periods",
    "every",
)

T = TypeVar("T", bound=Table)


def read_scenario(content: bytes, file: Path, overrides: Mapping[str, Any]) -> Problem:
    """The problem in the content of a scenario `file`, with the overrides applied."""
    check_bytes(content, MAX_SCENARIO_BYTES)
    scenario = _tidy(toml.parse(decode(content, file.name)))
    unit = scenario.get("time_unit")
    left = _change(scenario, overrides)
    problem = problem_of(scenario, file.parent)
    warn_of_new_unit(_tidy(scenario), unit, {key.strip().lower() for key in overrides})
    return problem.assign(left) if left else problem


def _change(scenario: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply the overrides, and return those left for the problem to `assign`.

    A new kind of network drops the file's keys that only described the old one.
    """
    named = [key.strip().lower() for key in overrides]
    for key in named:
        if home := _home(key):
            raise InputError(f'"{key}" is a key of [{home}]. Write it as {home}.{key}.')
    left = override(scenario, overrides)
    network = scenario.get("network", {})
    if "network.kind" in named and (kind := NETWORKS.get(str(network.get("kind")).lower())):
        # Segments and adopters describe the market too, so losing them would change it in silence.
        kept = {*keys_of(kind), "segments", "adopters"}
        for key in {key for other in NETWORKS.values() for key in keys_of(other)} - kept:
            if f"network.{key}" not in named:
                network.pop(key, None)
    return left


def check_format(given: Any, newest: int = FORMAT) -> None:
    if type(given) is not int or given < 1:
        raise InputError(f"format is {given!r:.40}, but it should be {FORMAT}.")
    if given > newest:
        raise InputError(f"it has format {given}, but this bassopt reads format {newest}. Upgrade bassopt to open it.")


def problem_of(scenario: Mapping[str, Any], folder: Path, network: Network | None = None) -> Problem:
    """The problem that a scenario's keys describe, on `network` if given. Its paths are relative to `folder`."""
    keys = _tidy(scenario)
    keys.pop("format", None)
    if "market" not in keys:
        raise InputError("a scenario needs a [market] table. `bassopt init` writes one to start from.")
    unit = keys.get("time_unit")
    tables = {
        "market": _build(Market, _with_series(keys.pop("market"), "market", folder, unit)),
        "channels": [_channel(entry, folder, unit) for entry in keys.pop("channel", ())],
        "price": _build(Price, keys.pop("price")) if "price" in keys else None,
        "fit": _build(FitRecord, keys.pop("fit")) if "fit" in keys else None,
        "seeding": _seeding(keys.pop("seeding"), folder) if "seeding" in keys else None,
        "promotion": _build(Promotion, keys.pop("promotion", {})),
        "segments": [_build(Segment, entry) for entry in keys.pop("segment", ())],
        "spillovers": [_build(Spillover, entry) for entry in keys.pop("spillover", ())],
        "constraints": [_constraint(entry) for entry in keys.pop("constraint", ())],
        "network": network or _network(keys.pop("network", {}), folder),
    }
    if isinstance(draws := keys.get("draws"), str):
        from bassopt.files.draws import read_draws

        keys["draws"] = read_draws(folder / as_path(draws, "draws"))
    history = keys.pop("history", None)
    problem = Problem(**{**keys, **tables})
    return problem if history is None else problem.replace(history=_history(history, problem, folder))


def _tidy(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with keys and choices in lower case, whose tables are known to be tables."""
    keys = _folded(scenario)
    check_format(keys.get("format", FORMAT))
    for key, value in keys.items():
        if key in TABLES:
            if not isinstance(value, Mapping):
                raise InputError(f'"{key}" should be a table: put its keys under a line [{key}].')
            keys[key] = _folded(value)
        elif key in ENTRIES:
            if not isinstance(value, list) or not all(isinstance(entry, Mapping) for entry in value):
                raise InputError(f"each {key} should begin with a line [[{key}]], in double brackets.")
            keys[key] = [_folded(entry) for entry in value]
        elif key not in _TOP_KEYS:
            raise _misplaced(key) or unknown("key", key, (*_TOP_KEYS, *TABLES, *ENTRIES))
    return keys


def _folded(table: Mapping[str, Any]) -> dict[str, Any]:
    folded: dict[str, Any] = {}
    for given, value in table.items():
        if (key := given.lower()) in folded:
            raise InputError(f'"{key}" is given twice, in different letter case. Keep one.')
        if key in SERIES_KEYS and isinstance(value, Mapping):
            folded[key] = _folded(value)
        else:
            folded[key] = value.lower() if key in _CHOICES and isinstance(value, str) else value
    return folded


def keys_of(table: type[Table]) -> list[str]:
    """The keys that a table takes in a file."""
    return [
        field.name for field in dataclasses.fields(table) if field.name != "ties" and not field.name.startswith("_")
    ]


def _misplaced(key: str) -> InputError | None:
    """The error for a key that is right in another table: TOML gives each key to the last header above it."""
    if key in _TOP_KEYS:
        return InputError(f'"{key}" belongs at the top of the file, above the first [table]. Move it there.')
    return InputError(f'"{key}" belongs under [{home}]. Move it there.') if (home := _home(key)) else None


def _home(key: str) -> str | None:
    homes = (table.title for table in (Market, Promotion, Price) if key in keys_of(table))
    # A constraint has bounds too.
    return None if key in ("min", "max") else next(homes, None)


def _build(table: type[T], keys: Mapping[str, Any], what: str | None = None) -> T:
    for key in keys:
        if key not in keys_of(table):
            raise _misplaced(key) or unknown(what or f"{table.title} key", key, keys_of(table))
    return table(**keys)


def _chosen(what: str, given: Any, kinds: Mapping[str, type[T]]) -> type[T]:
    if not isinstance(given, str) or given not in kinds:
        raise unknown(what, given, kinds)
    return kinds[given]


def _with_series(keys: Mapping[str, Any], owner: str, folder: Path, unit: str | None) -> dict[str, Any]:
    """A table's keys, with each series built."""
    built = dict(keys)
    for key in (key for key in SERIES_KEYS if isinstance(keys.get(key), Mapping)):
        try:
            built[key] = _series(keys[key], folder, unit)
        except InputError as error:
            raise InputError(f"{owner}.{key}: {error}") from None
    return built


def _series(keys: Mapping[str, Any], folder: Path, unit: str | None) -> Series:
    if "file" not in keys or not set(keys) <= set(keys_of(Series)):
        return Series(**keys)
    from bassopt.files.series import with_file_read

    return Series(**with_file_read(keys, folder, unit))


def _channel(keys: dict[str, Any], folder: Path, unit: str | None) -> Channel:
    owner = f"channel.{keys['name']}" if "name" in keys else "channel"
    return _build(Channel, _with_series(keys, owner, folder, unit), f"key of {owner}:")


def _constraint(keys: dict[str, Any]) -> Constraint:
    title = f'constraint "{keys["name"]}"' if "name" in keys else "a constraint"
    if "on" not in keys:
        raise InputError(f'{title} needs "on", one of: {", ".join(CONSTRAINTS)}. Add it.')
    kind = _chosen(f'"on" of {title}:', keys.pop("on"), CONSTRAINTS)
    return _build(kind, keys, f'key of {title} (on = "{kind.on}"):')


def _network(keys: dict[str, Any], folder: Path) -> Network:
    kind = _chosen("network.kind", keys.pop("kind", "graph" if "file" in keys else "complete"), NETWORKS)
    what = f'key of a network of kind "{kind.kind}":'
    if kind is Graph:
        if "file" not in keys:
            raise InputError('a network of kind "graph" needs "file". Add it.')
        keys["file"] = folder / as_path(keys["file"], "network.file")
        if isinstance(segments := keys.get("segments"), str):
            later = {key: keys.pop(key) for key in ("keep_isolates", "adopters") if key in keys}
            graph = _build(Graph, {**keys, "segments": None}, what)
            is_attribute = segments in graph.ties.attributes or (graph.ties.attributes and "." not in segments)
            labels = folder / as_path(segments, "network.segments")
            return graph.replace(segments=segments if is_attribute and not is_file(labels) else labels, **later)
    return _build(kind, keys, what)


def _seeding(keys: dict[str, Any], folder: Path) -> Seeding:
    if isinstance(candidates := keys.get("candidates"), str):
        keys["candidates"] = folder / as_path(candidates, "seeding.candidates")
    return _build(Seeding, keys)


def _history(keys: dict[str, Any], problem: Problem, folder: Path) -> History:
    history = _build(History, {**keys, "schedule": None})
    if (schedule := keys.get("schedule")) is None:
        return history
    from bassopt.files.schedules import read_schedule

    source = folder / as_path(schedule, "history.schedule") if isinstance(schedule, str) else schedule
    return history.replace(schedule=read_schedule(source, problem, elapsed=history.elapsed))
