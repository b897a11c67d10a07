"""The way back: from a `Problem` to a scenario's keys and its TOML."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from bassopt.display.words import listed
from bassopt.files.scenario import CONSTRAINTS, FORMAT, keys_of
from bassopt.files.text import PathLike, as_path
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Draws, Equations, Graph, History, Network, Problem, Spending
from bassopt.formulations.problem.table import Table


def scenario_text(problem: Problem, folder: PathLike | None = None) -> str:
    """A scenario file for the problem, to be saved in `folder`. Without one, its paths are absolute."""
    return tomli_w.dumps(scenario_dict(problem, folder))


def scenario_dict(problem: Problem, folder: PathLike | None = None) -> dict[str, Any]:
    """The keys of a scenario that loads as the problem. It is an error if part of that exists only in Python."""
    for constraint in problem.constraints:
        if constraint.on not in CONSTRAINTS:
            raise InputError(f'constraint "{constraint.name}" is a Python function, which a file can\'t hold.')
    if problem.own_parts:
        raise InputError(f"a file can't hold {listed(problem.own_parts)}, which only Python can state.")
    keys = plain_tables(problem) | {"network": _network(problem.network, folder)}
    if problem.seeding and (file := _file_of(problem.seeding.candidates, folder)):
        keys["seeding"]["candidates"] = file
    if problem.history:
        keys["history"] = _history(problem.history, folder)
    if problem.draws is not None:
        keys["draws"] = _file_of(problem.draws, folder) or draws_keys(problem.draws)
    return keys


def plain_tables(problem: Problem) -> dict[str, Any]:
    """The parts of a scenario that never involve another file or a function."""
    built_in = [constraint for constraint in problem.constraints if constraint.on in CONSTRAINTS]
    keys = {
        "format": FORMAT,
        "horizon": problem.horizon,
        "time_unit": problem.time_unit,
        "start": problem.start,
        "objective": None if problem.objective == "profit" else problem.objective,
        "currency": problem.currency,
        "market": table_keys(problem.market),
        "price": problem.price and table_keys(problem.price),
        "network": None if isinstance(problem.network, Graph | Equations) else _network(problem.network, None),
        "promotion": table_keys(problem.promotion),
        "seeding": problem.seeding and table_keys(problem.seeding),
        "channel": [table_keys(channel) for channel in problem.channels],
        "segment": [table_keys(segment) for segment in problem.segments],
        "spillover": [table_keys(spillover) for spillover in problem.spillovers],
        "constraint": [{"name": limit.name, "on": limit.on, **table_keys(limit)} for limit in built_in],
        "fit": problem.fit and table_keys(problem.fit),
    }
    return {key: value for key, value in keys.items() if value}


def table_keys(table: Table, *without: str) -> dict[str, Any]:
    """A table's keys, less those at their default."""
    defaults = {field.name: field.default for field in dataclasses.fields(table)}
    values = {key: getattr(table, key) for key in keys_of(type(table)) if key not in without}
    return {key: _plain(value) for key, value in values.items() if value != defaults[key]}


def draws_keys(draws: Draws) -> dict[str, list[float]]:
    return {key: column.tolist() for key, column in draws.columns.items()}


def spending_keys(spending: Spending) -> dict[str, list[float]]:
    times = spending.times.tolist()
    clock = {"start": times[:-1], "end": times[1:]} if spending.per_period else {"t": times}
    return clock | {name: column.tolist() for name, column in spending.columns.items()}


def path_text(path: Path, folder: PathLike | None) -> str:
    """A path as a file in `folder` would name it."""
    path = as_path(path, "the file")
    try:
        return Path(os.path.relpath(path.resolve(), Path(folder).resolve()) if folder else path).as_posix()
    except ValueError:  # On Windows, no relative path leads to another drive.
        return path.as_posix()


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return table_keys(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _file_of(content: Any, folder: PathLike | None) -> str | None:
    return path_text(file, folder) if (file := getattr(content, "file", None)) else None


def _network(network: Network, folder: PathLike | None) -> dict[str, Any]:
    if not isinstance(network, Graph):
        return {"kind": network.kind, **table_keys(network)}
    if not (file := _file_of(network, folder)):
        raise InputError("its graph was built in Python, not read from a file.")
    keys: dict[str, Any] = {"kind": network.kind, "file": file, **table_keys(network, "file", "segments")}
    if isinstance(network.segments, str):
        keys["segments"] = network.segments
    elif network.labels is not None:
        keys["segments"] = _file_of(network.segments, folder) or dict(zip(network.names, network.labels, strict=True))
    return keys


def _history(history: History, folder: PathLike | None) -> dict[str, Any]:
    if history.schedule is None:
        return table_keys(history)
    if not isinstance(history.schedule, Spending):
        raise InputError("its history is the schedule of an earlier plan, not a record of the spend.")
    return {
        **table_keys(history, "schedule"),
        "schedule": _file_of(history.schedule, folder) or spending_keys(history.schedule),
    }
