"""Message passing's bound and its other side: what a plan earns on the network itself, by exact simulation."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from bassopt.display.constraints import broken
from bassopt.display.words import listed
from bassopt.formulations.errors import BassoptError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.model import check_equations
from bassopt.formulations.problem.stand_in import well_mixed
from bassopt.results.plan import Plan
from bassopt.results.simulation import Simulation
from bassopt.solvers.chances import probabilities_of
from bassopt.solvers.progress import report
from bassopt.solvers.simulation import simulate_plan, simulate_schedule
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from bassopt.solvers.collocation import Settings


def on_runs(problem: Problem, settings: "Settings | None", guess: Plan | None) -> Plan:
    """The plan for `model = "simulated"`. Without `settings`, one of Pontryagin's methods was asked for."""
    if settings is None:
        check_equations(problem, "Pontryagin's method")
    from bassopt.solvers import runs

    assert settings is not None
    solution, simulated, bound = runs.solve(problem, settings, guess)
    return Plan.of(solution).amended(simulated=Simulation.of(simulated), message_passing_bound=bound)


def with_simulation(plan: Plan, solve: Callable[[Problem], Solution]) -> Plan:
    report("simulating the plan on the network")
    simulated = Simulation.of(simulate_plan(plan))
    constraints, warnings = dict(plan.constraints), list(plan.stored_warnings)
    for name, value in simulated.constraints.items():
        constraints[name] = replace(constraints[name], simulated=value, chance=simulated.chances.get(name))
    if not plan.model.exact:
        if read := _reading_the_market(plan.problem):
            warnings.append(
                f"In the simulation, {listed(read)} saw the model's adoption and sales, which are overstated. "
                "The simulated profit doesn't correct for that."
            )
        for name, value in broken(plan, simulated).items():
            warnings.append(
                f'Constraint "{name}" holds in the model, which overstates adoption, but in simulation its value '
                f"is {value:.4g}, which breaks it. "
                'Set network.model = "simulated" to plan on exact runs of the network.'
            )
    for name, probability in probabilities_of(plan.problem).items():
        if (chance := simulated.chances[name]) < probability:
            warnings.append(
                f'Constraint "{name}" holds in the model for {probability:.0%} of the draws, but in {chance:.0%} of '
                "the runs on the network, where chance and its cycles count too. Ask for more."
            )
    return plan.amended(
        simulated=simulated,
        ignoring_network=_ignoring_network(plan, solve, simulated.runs),
        constraints=constraints,
        warnings=tuple(warnings),
    )


def _reading_the_market(problem: Problem) -> list[str]:
    """The user's functions that depend on adoption or on sales. See `Scope` for the places in a view."""
    own, adoption, last = problem.compiled.additions, 1, problem.scope.size - 1
    functions = (
        function
        for function in own.of_the_view()
        if any(map(function.reads, [adoption] if function in own.rates else [adoption, last - 1, last]))
    )
    return list(dict.fromkeys(function.title for function in functions))


def _ignoring_network(plan: Plan, solve: Callable[[Problem], Solution], runs: int) -> Simulation | None:
    """The Bass model's plan in the same runs, if it has one."""
    if plan.problem.seeding:
        # It has no nodes to seed. The seeds are set against simpler choices instead.
        return None
    report("simulating the plan that ignores the network")
    try:
        naive = solve(well_mixed(plan.problem, float(plan.adoption(0.0))))
        return Simulation.of(simulate_schedule(plan.problem, naive.schedule, runs=runs))
    except BassoptError:
        return None
