"""The formats of a stored plan: every key that they have, and the way to strict JSON and back, without loss.

Each table maps a key in the file to the attribute that holds its value, which is also the constructor's keyword.
Users have kept files with these keys, so a key never changes: when an attribute is renamed, only the right side does.
A new key must be optional, with a default in its type. Only the types listed here can be unpacked.

Format 2 is format 1 with a user's own parts, or a campaign past the paper's. A reader of format 1 would pass over those
or fail on them, so it has to refuse the file.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bassopt.formulations.curve import Controls
from bassopt.formulations.problem import Curve, PastRates, Problem, Schedule, Spending
from bassopt.results.actuals import Actuals, Refit
from bassopt.results.risk import Risk
from bassopt.results.simulation import Simulation
from bassopt.solvers.course import Course
from bassopt.solvers.prices import ConstraintResult, Marginals, Multiplier
from bassopt.solvers.seeding.result import Addition, SeedingResult
from bassopt.solvers.solution import StoredTrajectory

EXTENDED_FORMAT = 2


class Record(NamedTuple):
    """A type that can be stored, and the attribute behind each of its stored keys.

    A `sparse` key is left out where it is None or an empty mapping.
    """

    kind: type
    keys: Mapping[str, str]
    sparse: tuple[str, ...] = ()


# A plan also has optional records, which `stored.py` adds: "trajectory" or "driven", and "solver".
PLAN_KEYS = {
    "course": "course",
    "method": "method",
    "backend": "backend",
    "profit": "profit",
    "baseline": "baseline",
    "end": "end",
    "constraints": "constraints",
    "multipliers": "multipliers",
    "marginals": "marginals",
    "optima": "optima",
    "iterations": "iterations",
    "warnings": "warnings",
    "simulated": "simulated",
    "ignoring_network": "ignoring_network",
    "message_passing_bound": "message_passing_bound",
    "risk": "risk",
    "rivals": "rivals",
    "idle": "idle",
    "actuals": "actuals",
    "refit": "refit",
}
SPARSE_PLAN_KEYS = (
    "actuals",
    "refit",
    "message_passing_bound",
)
# The solver's trajectory is the plan's own, so it isn't stored twice.
SOLVER_KEYS = {
    "status": "status",
    "iterations": "iterations",
    "form": "form",
    "mesh": "mesh",
    "nodes": "nodes",
    "multipliers": "multipliers",
}
DRIVEN_KEYS = {
    "problem": "problem",
    "rates": "rates",
    "loads": "loads",
    "atoms": "atoms",
    "states": "states",
    "costates": "costates",
}

# Schedules and controls are curves too, so they come first.
RECORDS = {
    "schedule": Record(
        Schedule, {"edges": "edges", "nodes": "nodes", "values": "values", "controls": "controls"}, sparse=("controls",)
    ),
    "past_rates": Record(PastRates, {"edges": "edges", "nodes": "nodes", "values": "values"}),
    "controls": Record(Controls, {"edges": "edges", "nodes": "nodes", "values": "values", "bounds": "bounds"}),
    "curve": Record(Curve, {"edges": "edges", "nodes": "nodes", "values": "values"}),
    "course": Record(
        Course,
        {
            "problem": "problem",
            "schedule": "schedule",
            "adoption": "adoption",
            "exposure": "exposure",
            "sales": "sales",
            "states": "states",
            "rates": "rates",
        },
        sparse=("states", "rates"),
    ),
    "spending": Record(Spending, {"times": "times", "columns": "columns", "per_period": "per_period"}),
    "trajectory": Record(StoredTrajectory, {"states": "states", "costates": "costates"}),
    "constraint": Record(
        ConstraintResult,
        {
            "value": "value",
            "binding": "binding",
            "shadow_price": "shadow_price",
            "unit": "unit",
            "note": "note",
            "simulated": "simulated",
            "multiplier": "multiplier",
            "price_of_min": "price_of_min",
            "parts": "parts",
            "chance": "chance",
        },
        sparse=("multiplier", "price_of_min", "parts", "chance"),
    ),
    "risk": Record(
        Risk,
        {
            "profits": "profits",
            "baselines": "baselines",
            "point_profits": "point_profits",
            "t": "t",
            "adopters": "adopters",
        },
        sparse=("t", "adopters"),
    ),
    "seeding": Record(
        SeedingResult,
        {
            "seeds": "seeds",
            "profit": "profit",
            "adopters": "adopters",
            "at": "at",
            "segment": "segment",
            "best_connected": "best_connected",
            "runs": "runs",
            "without_seeds": "without_seeds",
        },
    ),
    "addition": Record(
        Addition,
        {
            "each": "each",
            "standard_error": "standard_error",
            "bound": "bound",
            "best_connected": "best_connected",
            "random": "random",
        },
    ),
    "actuals": Record(
        Actuals,
        {
            "problem": "problem",
            "times": "times",
            "dates": "dates",
            "past": "past",
            "planned_spend": "planned_spend",
            "spend": "spend",
            "edges": "edges",
            "ahead": "ahead",
            "earlier": "earlier",
        },
    ),
    "refit": Record(Refit, {"factor": "factor"}),
    "multiplier": Record(Multiplier, {"density": "density", "atoms": "atoms"}),
    "marginals": Record(
        Marginals,
        {
            "spend": "spend",
            "adoption": "adoption",
            "sales": "sales",
            "unchecked": "unchecked",
            "objective": "objective",
            "breaches": "breaches",
        },
    ),
    "simulation": Record(
        Simulation,
        {
            "problem": "problem",
            "profit": "profit",
            "standard_error": "standard_error",
            "runs": "runs",
            "seed": "seed",
            "std": "std",
            "quantiles": "quantiles",
            "histogram": "histogram",
            "t": "t",
            "adoption": "adoption",
            "bands": "bands",
            "constraints": "constraints",
            "chances": "chances",
            "standard_errors": "standard_errors",
            "sales_edges": "sales_edges",
            "sales_bands": "sales_bands",
        },
        sparse=("chances", "standard_errors", "sales_edges", "sales_bands"),
    ),
}


def pack_keys(value: Any, keys: Mapping[str, str]) -> dict[str, Any]:
    """An object's attributes, packed, by their stored keys."""
    return {key: pack(getattr(value, attribute)) for key, attribute in keys.items()}


def without_blanks(packed: Mapping[str, Any], sparse: tuple[str, ...]) -> dict[str, Any]:
    return {key: item for key, item in packed.items() if key not in sparse or item not in (None, {"mapping": []})}


def unpack_keys(content: Mapping[str, Any], keys: Mapping[str, str], problem: Problem | None) -> dict[str, Any]:
    """The keywords that build an object again. A key that a later version has added is passed over."""
    return {attribute: unpack(content[key], problem) for key, attribute in keys.items() if key in content}


def pack(value: Any) -> Any:
    """Each value that JSON lacks becomes an object with one key, which names its type."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        return {"array": value.tolist() if np.isfinite(value).all() else value.astype(str).tolist()}
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    if isinstance(value, Mapping):
        return {"mapping": [[pack(key), pack(item)] for key, item in value.items()]}
    if isinstance(value, tuple | list):
        return [pack(item) for item in value]
    if isinstance(value, Problem):
        return {"problem": None}
    for name, record in RECORDS.items():
        if isinstance(value, record.kind):
            packed = pack_keys(value, record.keys)
            return {name: without_blanks(packed, record.sparse)}
    if isinstance(value, str | int | float | None):
        return value
    raise TypeError(f"a {type(value).__name__} has no stored form")


def unpack(value: Any, problem: Problem | None = None) -> Any:
    """What `pack` was given, with tuples for lists, and with `problem` wherever it had one."""
    if isinstance(value, list):
        return tuple(unpack(item, problem) for item in value)
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    match kind:
        case "array":
            return np.array(content, dtype=float)
        case "number":
            return float(content)
        case "mapping":
            return dict(unpack(content, problem))
        case "problem":
            return problem
    record = RECORDS[kind]
    return record.kind(**unpack_keys(content, record.keys, problem))
