"""Choosing an export's mesh, its variables and its guess."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InfeasibleError, InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.model import check_equations, model_of, passes_messages
from bassopt.nlp.exports.statement import MAX_STATES, Export
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.system import FullSystem, Run
from bassopt.nlp.transcription import Transcription
from bassopt.solvers.chances import check_probabilities
from bassopt.solvers.collocation.following import network_of, splitting
from bassopt.solvers.collocation.general.guesses import flattened
from bassopt.solvers.collocation.general.iterate import GeneralIterate
from bassopt.solvers.collocation.measures import row_prices
from bassopt.solvers.collocation.meshing import refined, with_exactly
from bassopt.solvers.collocation.search import solve
from bassopt.solvers.collocation.tail import last_spend, place_tail
from bassopt.solvers.prices import scalar_prices

# With more states than this, each interval costs a solver so much that the mesh gets none to spare.
MANY_STATES = 30
# A user's model that needs more intervals has brief ones, and the briefer they are, the more a barrier distorts them.
MANY_INTERVALS = 40


def export_of(problem: Problem, breaks: Sequence[float]) -> Export:
    """The mesh is the unchanged optimum's, halved to leave room for what a modeler will add, unless it is large."""
    check_equations(problem, "an export")
    if problem.draws is not None or passes_messages(problem) or model_of(problem).states > MAX_STATES:
        raise InputError(
            f"an export holds every state at every time, so it takes an exact model of at most {MAX_STATES} states, "
            f"without draws; this one has {model_of(problem).states:,}. Use Integral and Pointwise constraints instead."
        )
    check_probabilities(problem)
    try:
        plan = solve(problem)
    except (InfeasibleError, ConvergenceError):
        # The modeler may be about to repair it.
        plan = solve(without_limits(problem, [limit.title for limit in problem.limits]))
    campaign, system = problem.compiled, FullSystem(network_of(problem))
    assert plan.solver is not None
    is_large = len(system.start) > MANY_STATES or (len(plan.solver.mesh) > MANY_INTERVALS and not campaign.is_separable)
    mesh = Mesh(plan.solver.mesh if is_large else plan.course.adoption.edges)
    for time in breaks:
        if not (isinstance(time, int | float | np.number) and 0 <= time <= mesh.edges[-1]):
            raise InputError(f"a break is {time!r}, but it should be a time from 0 to {mesh.edges[-1]:g}.")
    mesh = with_exactly(mesh, np.union1d(problem.breaks, np.array(breaks, dtype=float)))
    # Where the first unit of spend has a finite yield, the schedule has corners. They move with every change, and
    # only a fine mesh follows them wherever they go.
    has_corners = any(math.isfinite(law.first_yield) for law in campaign.laws[: len(campaign.scope.channels)])
    has_corners &= campaign.is_separable or not (is_large or campaign.periods)
    longest = mesh.edges[-1] / (64 if has_corners else 16)
    while math.isfinite(problem.horizon) and mesh.steps.max() > longest:
        mesh = refined(mesh, 2.0 * (mesh.steps > longest))
    stop = min(campaign.until, float(mesh.edges[-1]))
    if campaign.is_separable:
        # Whatever the modeler does to the promotion, the market is exhausted no later than without any.
        idle = splitting(mesh, lambda on: system.run(on, np.zeros((*on.times.shape, campaign.controls))))
        mesh, exhausted = place_tail(idle.path, campaign, idle.mesh, None)
        stop = min(max(last_spend(campaign, exhausted), *breaks, 0.0), campaign.until)

    def transcribe(on: Mesh) -> Transcription:
        return Transcription(system, on, stop, exported=True)

    guess = splitting(mesh, lambda on: system.run(on, transcribe(on).admissible(plan.schedule)))
    transcription = transcribe(guess.mesh)
    if not campaign.is_separable:
        prices = row_prices(transcription, scalar_prices(plan.by_limit), plan.multipliers)
        transcription = flattened(general_iterate(transcription, guess, prices)).transcription
        guess = system.run(guess.mesh, transcription.admissible(plan.schedule), guess)
    return Export(transcription, guess)


def without_limits(problem: Problem, names: Collection[str]) -> Problem:
    """The problem without these constraints, or the bounds of these states."""
    states = [state.replace(min=None, max=None) if state.name in names else state for state in problem.states]
    return problem.replace(constraints=[each for each in problem.constraints if each.name not in names], states=states)


def general_iterate(
    transcription: Transcription, run: Run, prices: Array, multipliers: Array | None = None, status: str | None = None
) -> GeneralIterate:
    """A general campaign has no tail to cut, so it runs to the end of the mesh."""
    end, usual = float(run.mesh.edges[-1]), np.ones(transcription.campaign.controls)
    return GeneralIterate(
        transcription, run, prices, multipliers, exhausted=end, status=status, usual=usual, first_turnover=0.0
    )
