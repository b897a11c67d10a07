"""A plan as it leaves the program: its JSON summary, plan.json, schedule.csv and plan.xlsx."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bassopt import booking
from bassopt.display.constraints import broken
from bassopt.files.output import write_files
from bassopt.files.scenario import FORMAT
from bassopt.files.seeds import seeding_keys, seeds_csv
from bassopt.files.sheets import csv_text
from bassopt.files.text import PathLike, as_path
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.model import Model
from bassopt.results.finance import FIGURES
from bassopt.results.plan import Plan
from bassopt.results.strict import strict
from bassopt.solvers.prices import ConstraintResult
from bassopt.solvers.solution import SolverResult

if TYPE_CHECKING:
    from bassopt.results.verification import Verification

SUMMARY_POINTS = 201


def summary(plan: Plan, verification: "Verification | None" = None) -> dict[str, Any]:
    """Plain numbers and lists, as `bassopt solve --json` prints them."""
    breaks = plan.problem.breaks
    t = np.linspace(0.0, plan.end, SUMMARY_POINTS)
    t = np.union1d(t[np.abs(t[:, None] - breaks).min(axis=1) > 1e-9 * plan.end], breaks[breaks <= plan.end])
    keys = {
        "format": FORMAT,
        **_aim(plan),
        "profit": plan.profit,
        "baseline": plan.baseline,
        "gain": plan.gain,
        "gain_with_later_sales": plan.gain_with_later_sales,
        "spent": plan.spent,
        "finance": {key: getattr(plan, key) for key in FIGURES},
        "model": _model(plan.model),
        "t": t,
        "adoption": plan.adoption(t),
        "spend": plan.spend(t),
        **({"price": plan.price(t)} if plan.problem.price else {}),
        **booking.own_curves(plan.course, t),
        "warnings": plan.warnings,
        "constraints": {name: _constraint(result) for name, result in plan.constraints.items()},
        "solver": _solver(plan.solver) if plan.solver is not None else None,
        "verification": verification.as_dict() if verification is not None else None,
    }
    if plan.simulated is not None:
        keys |= {"upper_bound": plan.upper_bound, "simulated": plan.simulated.as_dict()}
    if plan.message_passing_bound is not None:
        keys["gap_to_bound"] = plan.message_passing_bound - plan.profit
    if (other := plan.ignoring_network) is not None:
        figures = {"profit": other.profit, "standard_error": other.standard_error, "runs": other.runs}
        keys["ignoring_network"] = {**figures, "breaks": list(broken(plan, other))}
    if plan.seeding is not None:
        keys["seeding"] = seeding_keys(plan.seeding, plan.problem)
    if plan.risk is not None:
        keys["risk"] = plan.risk.as_dict()
    keys |= _given({"actuals": plan.actuals and plan.actuals.as_dict(), "refit": plan.refit and vars(plan.refit)})
    return {key: strict(value) for key, value in keys.items()}


def save(plan: Plan, path: PathLike) -> None:
    """Write a `plan` to the JSON file at `path`, whole or not at all. `load` brings it back without solving."""
    if not isinstance(plan, Plan):
        raise InputError(f"save got a {type(plan).__name__}. Give it the Plan that solve returns.")
    target = as_path(path, "the plan's file")
    if target.suffix.lower() != ".json":
        raise InputError(f'a plan is saved as JSON, but the path is "{target}". End it in .json.')
    write_files(target.parent, {target.name: plan_json(plan, folder=target.parent)})


def plan_files(
    plan: Plan, verification: "Verification | None" = None, folder: PathLike | None = None
) -> dict[str, str | bytes]:
    """The content of each of a plan's files, by name, to be saved in `folder`."""
    from bassopt.files.plan_workbook import plan_xlsx

    return {
        "plan.json": plan_json(plan, verification, folder),
        "schedule.csv": schedule_csv(plan),
        "plan.xlsx": plan_xlsx(plan, verification),
        **({"seeds.csv": seeds_csv(plan.seeding, plan.problem.graph)} if plan.seeding else {}),
    }


def plan_json(plan: Plan, verification: "Verification | None" = None, folder: PathLike | None = None) -> str:
    """The summary, and after it all that `load` needs to bring the plan back. Each key has one line."""
    from bassopt.files.stored import record_of

    keys = summary(plan, verification) | record_of(plan, folder)
    lines = (f'"{key}": {json.dumps(value, allow_nan=False, separators=(",", ":"))}' for key, value in keys.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def schedule_csv(plan: Plan) -> str:
    columns = booking.sampled(plan)
    rows = zip(*columns.values(), strict=True)
    return csv_text(list(columns), ([t, *(float(f"{value:.10g}") for value in row)] for t, *row in rows))


def _aim(plan: Plan) -> dict[str, Any]:
    """The objective and its figures, unless it is the profit, and the currency, if there is one."""
    keys = _given({"currency": plan.problem.currency})
    if plan.problem.objective == "profit":
        return keys
    return {"objective": "adopters", "adopters": plan.adopters, "baseline_adopters": plan.baseline_adopters} | keys


def _model(model: Model) -> dict[str, Any]:
    keys = {"name": model.name, "states": model.states, "exact": model.exact}
    return keys | _given({"nodes": model.nodes, "edges": model.edges})


def _solver(solver: SolverResult) -> dict[str, Any]:
    return {"status": solver.status, "iterations": solver.iterations, "form": solver.form}


def _constraint(result: ConstraintResult) -> dict[str, Any]:
    keys = {"value": result.value, "binding": result.binding, "shadow_price": result.shadow_price, "unit": result.unit}
    return keys | _given({"note": result.note, "simulated": result.simulated, "chance": result.chance})


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
