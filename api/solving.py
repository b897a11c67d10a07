"""The verbs `solve` and `verify`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem import Graph, Problem, Schedule
from bassopt.formulations.problem.model import is_on_runs, passes_messages
from bassopt.results.changes import whole_problem
from bassopt.results.drawing import FollowEach, over_draws
from bassopt.results.plan import Plan
from bassopt.results.unsaved import check_functions
from bassopt.solvers.chances import check_probabilities
from bassopt.solvers.course import Course
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from bassopt.results.verification import Verification
    from bassopt.solvers.collocation import Settings

METHODS = ("collocation", "shooting", "forward-backward")

# A method's own way to solve a problem, and to follow a schedule in each draw.
_Method: TypeAlias = tuple[Callable[[Problem], Solution], FollowEach]


def solve(
    problem: Any,
    *,
    method: str = "collocation",
    backend: str = "casadi",
    draws: Any = None,
    guess: Plan | None = None,
    max_iterations: int | None = None,
    ipopt: Mapping[str, float | int | str] | None = None,
    mesh: int | Sequence[float] | Array | None = None,
    degree: int | None = None,
    form: str = "auto",
) -> Plan:
    """The best plan for a problem.

    Args:
        problem: A `Problem`, a model from `to_casadi` or `to_pyomo`, or a plan whose problem is to be solved again.
        method: "collocation", or one of Pontryagin's methods: "shooting" or "forward-backward".
        backend: The way to IPOPT: "casadi" or "cyipopt".
        draws: A table with a row for each equally likely set of parameters, or its file. The plan is then the one
            schedule with the best expected profit.
        guess: The plan of a nearby problem, to start collocation from.
        max_iterations: A limit on each run of IPOPT, past which there is a `ConvergenceError`.
        ipopt: IPOPT's options, which override ours.
        mesh: A number of equal intervals, or their edges. It is not refined, so `verify` says how far off the plan is.
        degree: The number of collocation nodes in each interval, 5 by default.
        form: With "full", every state is in the NLP. With "corrected", the network corrects a small NLP. "auto" chooses
            by the model's size.
    """
    steering = {"max_iterations": max_iterations, "ipopt": ipopt, "mesh": mesh, "degree": degree}
    settings = settings_for(method, backend, form, **steering)
    if not isinstance(guess, Plan | None):
        raise InputError(f"guess is a {type(guess).__name__}, but it should be a Plan.")
    if isinstance(problem, Plan | Problem):
        problem = whole_problem(problem)
    if not isinstance(problem, Problem):
        from bassopt.exporting import solve_export

        if settings is None or draws is not None:
            raise InputError("an exported model is solved by collocation, without draws. Leave method and draws out.")
        if mesh is not None or degree is not None or form == "corrected":
            raise InputError("an exported model has its own mesh and all its states. Leave mesh, degree and form out.")
        return solve_export(problem, settings)
    if draws is not None:
        from bassopt.files.draws import read_draws

        problem = problem.replace(draws=read_draws(draws) if isinstance(draws, str | PathLike) else draws)

    optimize, follow_each = _collocation(settings, guess) if settings else _pontryagin(method)
    check_probabilities(problem)
    if problem.seeding:
        from bassopt.results.seeded import with_seeding

        plan = with_seeding(problem, optimize, settings, guess)
    elif is_on_runs(problem):
        from bassopt.results.bracket import on_runs

        plan = on_runs(problem, settings, guess)
    elif problem.draws is not None:
        plan = over_draws(problem, optimize, follow_each)
    else:
        plan = Plan.of(optimize(problem))
    if isinstance(problem.network, Graph) and not problem.network.edges:
        no_ties = f"The graph has no ties, so there is no word of mouth. It was read as: {problem.network.reading}."
        plan = plan.amended(warnings=(no_ties, *plan.stored_warnings))
    if passes_messages(problem):
        from bassopt.results.bracket import with_simulation

        plan = with_simulation(plan, optimize)
    return plan


def settings_for(method: str, backend: str, form: str = "auto", **steering: Any) -> "Settings | None":
    """Collocation's settings, checked, or None for one of Pontryagin's methods."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    given = {name: value for name, value in steering.items() if value is not None}
    given |= ({"backend": backend} if backend != "casadi" else {}) | ({"form": form} if form != "auto" else {})
    if method != "collocation":
        if given:
            verb, them = ("are", "them") if len(given) > 1 else ("is", "it")
            raise InputError(f'{" and ".join(given)} {verb} for collocation, not for "{method}". Leave {them} out.')
        return None
    from bassopt.solvers.collocation import Settings

    most = given.pop("max_iterations", None)
    return Settings(**given).stopping_after(most)


def _collocation(settings: "Settings", guess: Plan | None) -> _Method:
    from bassopt.solvers import collocation

    return partial(collocation.solve, settings=settings, guess=guess), collocation.follow_each


def _pontryagin(method: str) -> _Method:
    from bassopt.solvers import pontryagin
    from bassopt.solvers.feasibility import check_spend_limits

    def optimize(problem: Problem) -> Solution:
        check_spend_limits(problem)
        return pontryagin.solve(problem, method)

    def follow_each(problem: Problem, schedule: Schedule) -> list[Course]:
        return [pontryagin.follow(*member) for member in problem.under(schedule)]

    return optimize, follow_each


def verify(plan: Plan) -> "Verification":
    """Check a `plan` with the method that didn't make it. The result says if it `passed`, and lists its `checks`."""
    from bassopt.results.verification import Verification
    from bassopt.solvers import verification

    if not isinstance(plan, Solution):
        raise InputError(f"verify got a {type(plan).__name__}. Give it the Plan that solve returns.")
    check_functions(plan.problem)
    if is_on_runs(plan.problem) and plan.simulated:
        from bassopt.solvers import runs

        return Verification.of(runs.verify(plan, plan.simulated.runs, plan.upper_bound))
    return Verification.of(verification.verify(plan))
