"""The part of plan.json from which a `Plan` loads back, without solving."""

import hashlib
import json
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bassopt.booking import own_curves
from bassopt.files.packing import (
    DRIVEN_KEYS,
    EXTENDED_FORMAT,
    PLAN_KEYS,
    SOLVER_KEYS,
    SPARSE_PLAN_KEYS,
    pack,
    pack_keys,
    unpack,
    unpack_keys,
    without_blanks,
)
from bassopt.files.scenario import check_format
from bassopt.files.stored_problem import problem_from, problem_record
from bassopt.files.text import MEGABYTE, PathLike
from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import Curve, spread
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.model import is_on_runs
from bassopt.results.plan import Plan
from bassopt.solvers.solution import NoTrajectory, SolverResult, StoredTrajectory, Trajectory

# Past this many values, states and costates are recomputed on demand and not stored.
MAX_STORED_VALUES = 50_000
# Collocation plans without a "solver" record all had this degree, and a course on the NLP's mesh, halved.
UNRECORDED_DEGREE = 5
# As a share of a figure's largest value: more than rounding, in which releases and machines may differ.
EDIT_TOLERANCE = 1e-9

# The keys of a stored problem that take it past format 1.
_EXTENSIONS = ("additions", "campaign", "seeds")
_NO_PLAN = "it is JSON, but holds no plan. A scenario is TOML, and `solve --out` writes a plan.json."


@dataclass(frozen=True, eq=False)
class _Recomputed:
    """A trajectory that is integrated when it is first asked for, by the equations that made the plan."""

    plan: Plan
    mesh: Array
    degree: int

    @cached_property
    def _trajectory(self) -> Trajectory:
        if self.plan.method == "collocation":
            from bassopt.solvers.collocation import recomputed

            return recomputed(self.plan.course, self.plan.constraints, self.plan.multipliers, self.mesh, self.degree)
        from bassopt.solvers.pontryagin import trajectory_of

        return trajectory_of(self.plan)

    def state(self, t: Array) -> Array:
        return self._trajectory.state(t)

    def costate(self, t: Array) -> Array:
        return self._trajectory.costate(t)


def record_of(plan: Plan, folder: PathLike | None) -> dict[str, Any]:
    """The keys that plan.json adds to the summary. Paths stay outside the checksum, so that files can be moved."""
    problem, files = problem_record(plan.problem, folder)
    record = without_blanks(pack_keys(plan, PLAN_KEYS), SPARSE_PLAN_KEYS)
    # The warning of a loss is worked out again on loading.
    record["warnings"] = pack(plan.stored_warnings)
    if (trajectory := _trajectory_to_store(plan)) is not None:
        record["trajectory"] = pack(trajectory)
    elif not (plan.problem.compiled.is_separable or is_on_runs(plan.problem) or plan.problem.draws):
        from bassopt.solvers.pontryagin.driven import DrivenTrajectory

        driven = plan.trajectory if isinstance(plan.trajectory, DrivenTrajectory) else DrivenTrajectory.of(plan)
        record["driven"] = pack_keys(driven, DRIVEN_KEYS)
    if plan.seeding is not None:
        record["seeding"] = pack(plan.seeding)
    if plan.solver is not None:
        record["solver"] = pack_keys(plan.solver, SOLVER_KEYS)
    stored = {"problem": problem, "plan": record}
    newer = {"format": EXTENDED_FORMAT} if any(mark in problem for mark in _EXTENSIONS) else {}
    return newer | {"files": files, "checksum": _checksum(stored), "stored": stored}


def _trajectory_to_store(plan: Plan) -> StoredTrajectory | None:
    """The states and costates, unless they are better recomputed on demand."""
    trajectory, solver = plan.trajectory, plan.solver
    if solver is not None and solver.form == "full":
        # These costates are IPOPT's own multipliers, which no integration would give back.
        return trajectory if isinstance(trajectory, StoredTrajectory) else _at_nodes(solver)
    if not isinstance(trajectory, StoredTrajectory):
        return None
    # What a modeler added shapes the costates in a way that can't be recomputed from the stored problem.
    has_additions = plan.marginals is not None or plan.problem.own_parts or plan.problem.campaign_parts
    if has_additions and plan.problem.draws is None:
        return trajectory
    return trajectory if trajectory.states.values.size <= MAX_STORED_VALUES else None


def _at_nodes(solver: SolverResult) -> StoredTrajectory:
    """The collocation polynomials. A state's also passes through the start of its interval."""
    places, intervals = np.r_[0.0, solver.nodes], len(solver.mesh) - 1
    states = solver.trajectory.state(spread(solver.mesh, places).ravel())
    return StoredTrajectory(
        Curve(solver.mesh, places, states.reshape(intervals, len(places), -1)),
        Curve(solver.mesh, solver.nodes, solver.costates.reshape(intervals, solver.degree, -1)),
    )


def plan_from(text: str, folder: Path) -> Plan:
    """The plan in the text of a plan.json that lies in `folder`."""
    keys = _parse(text)
    stored = keys["stored"]
    problem = problem_from(stored["problem"], keys["files"], folder)
    record = stored["plan"]
    trajectory = NoTrajectory() if is_on_runs(problem) else unpack(record.get("trajectory"))
    if "driven" in record:
        from bassopt.solvers.pontryagin.driven import DrivenTrajectory

        trajectory = DrivenTrajectory(**unpack_keys(record["driven"], DRIVEN_KEYS, problem))
    plan = Plan(trajectory=trajectory, **unpack_keys(record, PLAN_KEYS, problem))
    if "seeding" in record:
        idle = plan.idle and replace(plan.idle, problem=problem.unseeded)
        plan = plan.amended(seeding=unpack(record["seeding"]), idle=idle)
    if edited := _edited(keys, plan):
        warnings.warn(
            f'"{edited}" in the plan\'s file was edited, which has no effect: the plan is read from "stored". To try '
            "another spend, edit schedule.csv and give that to evaluate.",
            stacklevel=2,
        )
    if "solver" not in record:
        trajectory = trajectory or _Recomputed(plan, plan.course.adoption.edges[::2], UNRECORDED_DEGREE)
        return plan.amended(trajectory=trajectory)
    solver = unpack_keys(record["solver"], SOLVER_KEYS, problem)
    trajectory = trajectory or _Recomputed(plan, solver["mesh"], len(solver["nodes"]))
    return plan.amended(trajectory=trajectory, solver=SolverResult(trajectory=trajectory, **solver))


def _edited(keys: dict[str, Any], plan: Plan) -> str | None:
    """The first figure of the summary that isn't the stored plan's."""
    name = "t"
    try:
        t = np.array(keys.get("t", [0.0]), dtype=float)
        figures = {"profit": plan.profit, "baseline": plan.baseline, "gain": plan.gain, "spent": plan.spent}
        curves = {"spend": plan.spend(t), "adoption": plan.adoption(t), **own_curves(plan.course, t)}
        curves |= {"price": plan.price(t)} if plan.problem.price else {}
        for name, stored in (figures | curves).items():
            shown: Any = keys.get(name, stored)
            if isinstance(stored, dict):
                shown, stored = [shown[channel] for channel in {**stored, **shown}], list(stored.values())
            ours, theirs = np.array(stored, dtype=float), np.array(shown, dtype=float)
            # The summary has null for a figure that isn't finite.
            ours[np.isinf(ours)] = np.nan
            if not np.allclose(
                theirs, ours, rtol=0, atol=EDIT_TOLERANCE * np.abs(np.nan_to_num(ours)).max(), equal_nan=True
            ):
                return name
    except (KeyError, TypeError, ValueError, OverflowError):
        return name
    return None


def _parse(text: str) -> dict[str, Any]:
    # Parsing a large file takes seconds and many times its size in memory, so one that is no plan is told at a glance.
    if len(text) > 10 * MEGABYTE and not all(f'"{key}"' in text for key in ("format", "checksum", "stored")):
        raise InputError(_NO_PLAN)
    try:
        keys: dict[str, Any] = json.loads(text)
        is_intact = keys.get("checksum") == _checksum(keys.get("stored")) and isinstance(keys.get("files"), dict)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it isn't valid JSON: {error}. Is it cut short? Solve again with --out.") from None
    check_format(keys.get("format", 1), EXTENDED_FORMAT if any(f'"{mark}"' in text for mark in _EXTENSIONS) else 1)
    if "stored" not in keys:
        raise InputError(_NO_PLAN)
    if not is_intact:
        raise InputError("it was changed after it was written. Change the scenario instead, and solve again.")
    return keys


def _checksum(stored: Any) -> str:
    # Tools that reformat JSON may sort the keys and write 1.0 as 1, which changes nothing.
    plain = json.loads(json.dumps(stored), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()
