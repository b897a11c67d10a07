"""The other side of message passing's bound: what its plan earns on the network itself, by exact simulation."""

from collections.abc import Callable
from dataclasses import replace

from bassopt.display.constraints import broken
from bassopt.formulations.errors import BassoptError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.stand_in import well_mixed
from bassopt.results.plan import Plan
from bassopt.results.simulation import Simulation
from bassopt.solvers.progress import report
from bassopt.solvers.simulation import simulate_schedule
from bassopt.solvers.solution import Solution


def with_simulation(plan: Plan, solve: Callable[[Problem], Solution]) -> Plan:
    report("simulating the plan on the network")
    simulated = Simulation.of(simulate_schedule(plan.problem, plan.schedule))
    constraints, warnings = dict(plan.constraints), list(plan.warnings)
    for name, value in simulated.constraints.items():
        constraints[name] = replace(constraints[name], simulated=value)
    if not plan.model.exact:
        for name, value in broken(plan, simulated).items():
            warnings.append(
                f'Constraint "{name}" holds in the model, which overstates adoption, but in simulation its value '
                f"is {value:.4g}, which breaks it. Tighten its bound by about the difference."
            )
    return replace(
        plan,
        simulated=simulated,
        ignoring_network=_ignoring_network(plan, solve, simulated.runs),
        constraints=constraints,
        warnings=tuple(warnings),
    )


def _ignoring_network(plan: Plan, solve: Callable[[Problem], Solution], runs: int) -> Simulation | None:
    """The Bass model's plan in the same runs, if it has one."""
    report("simulating the plan that ignores the network")
    try:
        naive = solve(well_mixed(plan.problem, float(plan.adoption(0.0))))
    except BassoptError:
        return None
    return Simulation.of(simulate_schedule(plan.problem, naive.schedule, runs=runs))
