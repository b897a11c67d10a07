"""The part of plan.json from which a `Plan` loads back, without solving."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bassopt.files.packing import pack, unpack
from bassopt.files.scenario import check_format
from bassopt.files.stored_problem import problem_from, problem_record
from bassopt.files.text import MEGABYTE, PathLike
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.results.plan import Plan
from bassopt.solvers.solution import StoredTrajectory, Trajectory

# Past this many values, states and costates are recomputed on demand and not stored.
MAX_STORED_VALUES = 50_000

_NO_PLAN = "it is JSON, but holds no plan. A scenario is TOML, and `solve --out` writes a plan.json."


@dataclass(frozen=True, eq=False)
class _Recomputed:
    """A trajectory that is integrated when it is first asked for, by the equations that made the plan."""

    plan: Plan

    @cached_property
    def _trajectory(self) -> Trajectory:
        if self.plan.method == "collocation":
            from bassopt.solvers.collocation import recomputed

            return recomputed(self.plan.course, self.plan.constraints, self.plan.multipliers)
        from bassopt.solvers.pontryagin import trajectory_of

        return trajectory_of(self.plan)

    def state(self, t: Array) -> Array:
        return self._trajectory.state(t)

    def costate(self, t: Array) -> Array:
        return self._trajectory.costate(t)


def record_of(plan: Plan, folder: PathLike | None) -> dict[str, Any]:
    """The keys that plan.json adds to the summary. Paths stay outside the checksum, so that files can be moved."""
    problem, files = problem_record(plan.problem, folder)
    fields = {field.name: getattr(plan, field.name) for field in dataclasses.fields(Plan)}
    trajectory = fields.pop("trajectory")
    # What a modeler added to an export shapes the costates in a way that can't be recomputed from the problem.
    if isinstance(trajectory, StoredTrajectory) and (
        trajectory.states.values.size <= MAX_STORED_VALUES or plan.marginals is not None
    ):
        fields["trajectory"] = trajectory
    stored = {"problem": problem, "plan": {name: pack(value) for name, value in fields.items()}}
    return {"files": files, "checksum": _checksum(stored), "stored": stored}


def plan_from(text: str, folder: Path) -> Plan:
    """The plan in the text of a plan.json that lies in `folder`."""
    keys = _parse(text)
    stored = keys["stored"]
    problem = problem_from(stored["problem"], keys["files"], folder)
    known = {field.name for field in dataclasses.fields(Plan)}
    fields = {name: unpack(value, problem) for name, value in stored["plan"].items() if name in known}
    trajectory: Any = fields.pop("trajectory", None)
    plan = Plan(trajectory=trajectory, **fields)
    return plan if trajectory else dataclasses.replace(plan, trajectory=_Recomputed(plan))


def _parse(text: str) -> dict[str, Any]:
    # Parsing a large file takes seconds and many times its size in memory, so one that is no plan is told at a glance.
    if len(text) > 10 * MEGABYTE and not all(f'"{key}"' in text for key in ("format", "checksum", "stored")):
        raise InputError(_NO_PLAN)
    try:
        keys: dict[str, Any] = json.loads(text)
        is_intact = keys.get("checksum") == _checksum(keys.get("stored")) and isinstance(keys.get("files"), dict)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it isn't valid JSON: {error}. Is it cut short? Solve again with --out.") from None
    check_format(keys.get("format", 1))
    if "stored" not in keys:
        raise InputError(_NO_PLAN)
    if not is_intact:
        raise InputError("it was changed after it was written. Change the scenario instead, and solve again.")
    return keys


def _checksum(stored: Any) -> str:
    # Tools that reformat JSON may sort the keys and write 1.0 as 1, which changes nothing.
    plain = json.loads(json.dumps(stored), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()
