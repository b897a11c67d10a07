"""Results to strict JSON and back, without loss. Only the record types listed here can be unpacked."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bassopt.formulations.problem import Curve, Problem, Schedule, Spending
from bassopt.results.risk import Risk
from bassopt.results.simulation import Simulation
from bassopt.solvers.course import Course
from bassopt.solvers.prices import ConstraintResult, Marginals, Multiplier
from bassopt.solvers.solution import StoredTrajectory

# These names and their types' fields are part of the format: a new field needs a default.
RECORDS: dict[str, type] = {
    "schedule": Schedule,
    "curve": Curve,
    "course": Course,
    "spending": Spending,
    "trajectory": StoredTrajectory,
    "constraint": ConstraintResult,
    "risk": Risk,
    "multiplier": Multiplier,
    "marginals": Marginals,
    "simulation": Simulation,
}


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
        if isinstance(value, record):
            return {name: {field.name: pack(getattr(value, field.name)) for field in dataclasses.fields(record)}}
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
    return RECORDS[kind](**{key: unpack(item, problem) for key, item in content.items()})
