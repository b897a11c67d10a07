"""A plan of a general campaign run through this module's own state and costate equations, at the plan's prices."""

from dataclasses import dataclass

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.borrowed import added_to_export, measures_of, on_mesh, price_of
from bassopt.solvers.pontryagin.general.system import Costates, GeneralRun, GeneralSystem, inside
from bassopt.solvers.pontryagin.mesh import Mesh
from bassopt.solvers.pontryagin.valuation import Valuation, limit_on, profit_on
from bassopt.solvers.solution import Solution

TOLERANCE = 1e-8
COSTATE_ERROR = 1e-6


@dataclass(frozen=True, eq=False)
class Replayed:
    run: GeneralRun
    costates: Costates

    def state(self, t: Array) -> Array:
        return self.run.state(t)

    def costate(self, t: Array) -> Array:
        return self.run.costate(self.costates, t)


def replay(system: GeneralSystem, plan: Solution, end: float = 0.0) -> Replayed:
    edges = np.concatenate([[0.0], *(measure.density.edges for measure in measures_of(plan))])
    run = system.follow(plan.schedule, edges, TOLERANCE, end)
    for _ in range(8):
        costates = run.backward(lagrangian_of(plan, run.mesh))
        errors = costates.error / system.equations.allowance(COSTATE_ERROR) * (run.mesh.widths > 1e-6 * run.mesh.end)
        if not (errors > 1).any():
            break
        mesh = run.mesh.refined(errors, system.equations.order)
        run = system.run(mesh, system.campaign.efforts(plan.schedule, inside(mesh)), run)
    else:
        costates = run.backward(lagrangian_of(plan, run.mesh))
    return Replayed(run, costates)


def lagrangian_of(plan: Solution, mesh: Mesh) -> Valuation:
    """Profit, less each limit at the plan's price."""
    problem, valuation = plan.problem, profit_on(plan.problem, mesh)
    for limit in (limit for limit in problem.limits if not limit.forbids_spend):
        if limit.kind != "pointwise":
            valuation = valuation.plus(-price_of(plan, limit), limit_on(limit, problem, mesh))
        elif limit.name in plan.multipliers:
            (density, atoms), each = on_mesh(plan.multipliers[limit.name], mesh), limit_on(limit, problem, mesh).density
            valuation = valuation.plus(-1.0, Valuation(density * each, atoms * each[:, -1]))
    return valuation if plan.marginals is None else valuation.plus(1.0, added_to_export(plan, mesh))
