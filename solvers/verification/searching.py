"""Search: the problem solved afresh, by the method that didn't make the plan."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem, Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.following import run_along
from bassopt.solvers.pontryagin.mesh import INNER
from bassopt.solvers.pontryagin.networks.equations import SmallEquations
from bassopt.solvers.pontryagin.planning import schedule_of
from bassopt.solvers.pontryagin.replay import costates_of, trajectory_of
from bassopt.solvers.pontryagin.search import SKETCH, Accuracy, Optimum, polished, search
from bassopt.solvers.pontryagin.system import System

ACCURACY = Accuracy(residual=2e-5, error=1e-7, trace=1e-11)
SHOOTING_STATES = 36
# Beyond this, a long horizon or fast rates would make shooting many times slower than forward-backward.
SHOOTING_WORK = 1e5


@dataclass(frozen=True, eq=False)
class Rival:
    """An optimum that the search found. `finer_costate` gives its costates after more sweeps, in shorter steps."""

    method: str
    profit: float
    schedule: Schedule
    costate: Callable[[Array], Array]
    course: Callable[[], Course]
    lost_a_start: bool = False
    finer_costate: Callable[[Array], Array] | None = None


def pontryagin_method(system: System) -> str:
    is_small = isinstance(system.equations, SmallEquations) and system.equations.start.size <= SHOOTING_STATES
    return "shooting" if is_small else "forward-backward"


def by_pontryagin(system: System) -> list[Rival]:
    """The optima under the limits that the Pontryagin module can meet by itself, the best first."""
    work = SHOOTING_WORK if pontryagin_method(system) == "shooting" else 0.0
    return [_rival(optimum) for optimum in search(system, ACCURACY, work)]


def by_sweeps(system: System) -> list[Rival]:
    """The same optima, sooner, and only well enough to tell their profits apart."""
    return [_rival(optimum) for optimum in search(system, SKETCH, 0.0)]


def _rival(optimum: Optimum) -> Rival:
    reply, schedule = optimum.reply, schedule_of(optimum)
    return Rival(
        optimum.method,
        optimum.profit,
        Schedule(reply.run.mesh.edges, schedule.nodes, reply.effort[INNER]),
        partial(costates_of, reply),
        cache(lambda: run_along(reply.run.system, schedule).course(schedule)),
        optimum.lost_a_start,
        lambda t: costates_of(polished(optimum), t, pieces=4),
    )


def by_collocation(problem: Problem) -> list[Rival]:
    from bassopt.solvers import collocation

    plan = collocation.solve(problem)

    def costate(t: Array) -> Array:
        # On an infinite horizon, this plan may end before the one that it is compared with.
        latest = t.max(initial=0.0)
        return plan.costate(t) if latest <= plan.end else trajectory_of(plan, latest).costate(t)

    return [Rival("collocation", plan.profit, plan.schedule, costate, lambda: plan.course)]
