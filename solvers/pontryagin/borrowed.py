"""Multipliers taken from a plan, for the limits that this module can't price by itself."""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Limit
from bassopt.solvers.course import function_slopes
from bassopt.solvers.pontryagin.mesh import Mesh
from bassopt.solvers.pontryagin.system import Run
from bassopt.solvers.pontryagin.valuation import Columns, Valuation, limit_on, profit_on, role_of
from bassopt.solvers.prices import Multiplier
from bassopt.solvers.solution import Solution


def price_of(plan: Solution, limit: Limit) -> float:
    result = plan.by_limit.get(limit.name)
    return float(result.charge or 0.0) if result else 0.0


def measures_of(plan: Solution) -> list[Multiplier]:
    """Every measure in time that the costates depend on."""
    borrowed = [limit.name for limit in plan.problem.limits if role_of(limit, plan.problem) == "borrowed"]
    measures = [plan.multipliers[name] for name in borrowed if name in plan.multipliers]
    if plan.marginals is not None:
        measures += [plan.marginals.spend, plan.marginals.adoption, plan.marginals.sales]
    return measures


def has_mass(measure: Multiplier) -> bool:
    return bool(measure.density.values.any() or measure.atoms.any())


def on_mesh(measure: Multiplier, mesh: Mesh) -> tuple[Array, Array]:
    """A measure's density [interval, point, column] and atoms [interval, column], on a mesh that has its edges."""
    edges, atoms = measure.density.edges, measure.atoms.reshape(len(measure.atoms), -1)
    density = mesh.sample(measure.density).reshape(*mesh.times.shape, -1)
    placed = np.zeros((len(mesh), atoms.shape[1]))
    np.add.at(placed, np.minimum(np.searchsorted(mesh.edges[1:], edges[1:]), len(mesh) - 1), atoms)
    return density * mesh.within((edges[0], edges[-1]))[:, None, None], placed


def lagrangian_of(plan: Solution, run: Run) -> Valuation:
    """Profit, less each limit at the plan's price, linearized along the run. Rate limits are left to the caller."""
    problem, mesh = plan.problem, run.mesh
    valuation = profit_on(problem, mesh)
    for limit in problem.limits:
        role, price = role_of(limit, problem), price_of(plan, limit)
        if role in ("total", "borrowed") and limit.kind != "pointwise" and price:
            valuation = valuation.plus(-price, _linearized(limit, run))
        elif role == "borrowed" and limit.name in plan.multipliers and has_mass(plan.multipliers[limit.name]):
            density, atoms = on_mesh(plan.multipliers[limit.name], mesh)
            slopes = _linearized(limit, run).density
            # An atom at the very start of a window ends the interval before it.
            at_ends = np.where(mesh.within(limit.window)[:, None], slopes[:, -1], np.roll(slopes[:, 0], -1, axis=0))
            valuation = valuation.plus(-1.0, Valuation(density * slopes, atoms * at_ends))
    return valuation if plan.marginals is None else valuation.plus(1.0, added_to_export(plan, mesh))


def added_to_export(plan: Solution, mesh: Mesh) -> Valuation:
    """What a modeler's changes add to the Lagrangian."""
    added, columns = Valuation.nothing(plan.problem, mesh), Columns(plan.problem)
    for quantity, scale in (("spend", 1.0), ("adoption", 1 / plan.problem.size), ("sales", 1.0)):
        density, atoms = on_mesh(getattr(plan.marginals, quantity), mesh)
        added.density[..., columns[quantity]], added.atoms[:, columns[quantity]] = scale * density, scale * atoms
    return added


def _linearized(limit: Limit, run: Run) -> Valuation:
    problem, mesh, columns = run.system.problem, run.mesh, run.system.columns
    if limit.function is None:
        return limit_on(limit, problem, mesh)
    during = mesh.within(limit.window)
    t, seen = mesh.times[during].ravel(), run.quantities[during].reshape(-1, columns.count)
    totals = seen[:, columns.adoption].sum(axis=1), seen[:, columns.sales].sum(axis=1)
    slopes = function_slopes(problem, limit, t, np.column_stack([seen[:, columns.spend], *totals]))
    valuation, segments = Valuation.nothing(problem, mesh), len(problem.rate_map.segments)
    spread = np.hstack([slopes[:, :-2], np.repeat(slopes[:, -2:], segments, axis=1)])
    valuation.density[during] = spread.reshape(-1, *valuation.density.shape[1:])
    return valuation
