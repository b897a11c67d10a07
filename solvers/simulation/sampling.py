"""How many runs to make, and how to share them among threads so that the result depends on the seed alone."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Complete, Curve, Limit, Problem, Schedule
from bassopt.formulations.problem.model import passes_messages
from bassopt.solvers import progress
from bassopt.solvers.course import Course
from bassopt.solvers.simulation.accounts import Accounts, joined_up
from bassopt.solvers.simulation.populations import adjacency_of, crowd_of, nodes_of
from bassopt.solvers.simulation.ramps import Ramp, end_of, ramp_of
from bassopt.solvers.simulation.result import SimulationResult
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from bassopt.solvers.simulation.experiment import Batch, Experiment

MAX_RUNS = 20_000_000
RELATIVE_ERROR = 5e-4
DEFAULT_RUNS = (32, 200_000)
PATHS = 10_000
BATCH_SECONDS = 0.03
# A rate below 0 by no more than this share of the largest is an error of integration.
RATE_NOISE = 1e-4
# A general campaign's expected values are integrated well within the error of sampling.
EXPECTED_TOLERANCE = 1e-6


def simulate_schedule(
    problem: Problem, schedule: Schedule, *, runs: int | None = None, seed: int = 0
) -> SimulationResult:
    """Run a schedule on the problem's network. By default, until the standard error is 0.05% or runs get dear."""
    check_request(problem, runs, seed)
    if problem.compiled.is_separable:
        return _simulate(problem, schedule, None, 0.0, runs, seed)
    from bassopt.solvers.pontryagin import follow

    expected = follow(problem, schedule, tolerance=EXPECTED_TOLERANCE)
    return _simulate(problem, schedule, expected, expected.profit - expected.revenue + expected.cost, runs, seed)


def simulate_plan(plan: Solution, *, runs: int | None = None, seed: int = 0) -> SimulationResult:
    """The same for a plan's schedule. It holds its expected values, so a saved one needs no functions for them."""
    problem, course = plan.problem, plan.course
    if problem.compiled.is_separable:
        return simulate_schedule(problem, plan.schedule, runs=runs, seed=seed)
    check_request(problem, runs, seed)
    income = plan.profit - course.revenue + course.cost if problem.reward or problem.salvage else 0.0
    return _simulate(problem, plan.schedule, course, income, runs, seed)


def _simulate(
    problem: Problem, schedule: Schedule, expected: Course | None, income: float, runs: int | None, seed: int
) -> SimulationResult:
    """A user's functions see `expected` values, so their rates depend on time alone, and their `income` on nothing."""
    rates = expected.rates if expected else None
    if rates and (least := rates.values.min()) < -RATE_NOISE * rates.values.max():
        raise InputError(
            f"rates returns {least:.3g}, but no chance of adopting is negative. Keep p and q at 0 or more."
        )
    chancy = _left_to_chance(problem)
    # A limit's value is read between the recorded times, so those follow the schedule's own mesh.
    mesh = spread(schedule.edges, np.linspace(0, 1, 2 + 200 // len(schedule.edges))) if chancy else np.zeros(0)
    grid = np.union1d(_grid(problem), mesh[mesh < end_of(problem)])
    accounts = Accounts(expected, nodes_of(problem)) if expected and problem.campaign_parts else None
    experiment = _experiment(problem, ramp_of(schedule, grid[-1], rates), grid, None, income, accounts)
    sample = _sample(experiment, runs, seed)
    course = _course(problem, schedule, expected, grid, sample)
    if accounts:
        course = accounts.with_states(course)
        if passes_messages(problem):
            # Message passing overstates the units sold, and with them the learning.
            sample = sample._replace(profits=sample.profits + accounts.learning_gap(course))
    return SimulationResult.of_sample(problem, grid, sample, seed, _values(chancy, course))


def _left_to_chance(problem: Problem) -> list[Limit]:
    """The limits whose value depends on how a run goes. An own state's bounds don't: it is an expected value."""
    stated = {constraint.name for constraint in problem.constraints}
    by_sales = np.array([medium.paid != "consumer" for medium in problem.compiled.media])
    return [
        limit
        for limit in problem.limits
        if limit.title in stated and (limit.quantity not in ("spend", "change") or limit.weights[by_sales].any())
    ]


def _values(limits: list[Limit], course: Course) -> dict[str, float]:
    """Each constraint's value. For one with several windows, that which comes nearest to breaking it."""
    found = [(limit, course.value(limit)) for limit in limits]
    found.sort(key=lambda pair: -min(pair[0].upper - pair[1], pair[1] - pair[0].lower))
    nearest = {limit.title: value - limit.offset for limit, value in found}
    return {limit.title: nearest[limit.title] for limit in limits}


def simulate_policy(
    problem: Problem, times: Array, efforts: Array, stride: Indices, *, runs: int | None = None, seed: int = 0
) -> SimulationResult:
    """Run a policy, which sets new levels after each adoption. The arrays are those of a feedback `Rule`."""
    check_request(problem, runs, seed)
    grid = _grid(problem)
    grid = np.r_[grid[grid < times[-1]], times[-1]]
    experiment = _experiment(problem, Ramp(times, efforts), grid, stride)
    return SimulationResult.of_sample(problem, grid, _sample(experiment, runs, seed), seed, {})


def check_request(problem: Problem, runs: int | None, seed: int) -> None:
    nodes_of(problem)
    if runs is not None and not (isinstance(runs, Integral) and 2 <= runs <= MAX_RUNS):
        raise InputError(f"runs is {runs!r}, but it should be a whole number from 2 to {MAX_RUNS:,}.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed is {seed!r}, but it should be a whole number, 0 or more.")


def _experiment(
    problem: Problem,
    ramp: Ramp,
    grid: Array,
    stride: Indices | None,
    income: float = 0.0,
    accounts: Accounts | None = None,
) -> "Experiment":
    # This loads numba, which a result alone has no need of.
    from bassopt.solvers.simulation.experiment import Experiment

    by_counts = stride is not None or isinstance(problem.network, Complete)
    return Experiment(
        problem, crowd_of(problem, stride) if by_counts else adjacency_of(problem), ramp, grid, income, accounts
    )


def _grid(problem: Problem) -> Array:
    """The times at which adoption is recorded. They have no bearing on profit."""
    end = end_of(problem)
    if math.isfinite(problem.horizon):
        return np.union1d(np.linspace(0, end, 201), problem.breaks)
    return np.union1d(np.geomspace(1e-5 * end, end, 400), problem.breaks)


def _sample(experiment: "Experiment", runs: int | None, seed: int) -> "Batch":
    """By default a pilot sets the number of runs. They then start afresh, so asking for as many gives the same."""
    if runs is not None:
        return _run(experiment, int(runs), seed)
    # A large network needs fewer runs, but not in proportion.
    seconds = 2.0 * max(1.0, experiment.work / 1e-3) ** 0.4
    affordable = int(np.clip(seconds / experiment.work, *DEFAULT_RUNS))
    pilot = _run(experiment, max(affordable // 32, DEFAULT_RUNS[0]), seed)
    error = RELATIVE_ERROR * pilot.profits.mean()
    wanted = min(pilot.profits.var() / error**2, affordable) if error**2 else affordable
    rounded = int(float(f"{wanted:.2g}"))
    return pilot if rounded <= len(pilot.profits) else _run(experiment, rounded, seed)


def _run(experiment: "Experiment", runs: int, seed: int) -> "Batch":
    from bassopt.formulations.compiled import threads
    from bassopt.solvers.simulation.experiment import Batch

    jobs = list(_jobs(experiment, runs, np.random.SeedSequence(int(seed))))
    profits, paths, outcomes, done = [], [], [], 0
    adoption, contacts = np.zeros((2, len(experiment.grid), len(experiment.problem.rate_map.segments)))
    # Batches are short, and those not begun are cancelled, so an interrupt takes effect at once.
    pool = ThreadPoolExecutor(threads())
    try:
        for batch in pool.map(lambda job: experiment.run(*job), jobs):
            profits.append(batch.profits)
            paths.append(batch.paths)
            outcomes.append(batch.outcomes)
            adoption, contacts = adoption + batch.adoption, contacts + batch.contacts
            done += len(batch.profits)
            progress.report(f"simulating: {done:,} of {runs:,} runs")
    finally:
        pool.shutdown(cancel_futures=True)
    return Batch(np.concatenate(profits), np.concatenate(paths), adoption, contacts, np.concatenate(outcomes))


def _jobs(
    experiment: "Experiment", runs: int, seeds: np.random.SeedSequence
) -> Iterator[tuple[np.random.Generator, int, int, int]]:
    """Each batch's generator, draw, runs and paths to keep. Every run takes one of the draws at random."""
    draws, rng = len(experiment.problem.members), np.random.default_rng(seeds)
    counts = rng.multinomial(runs, np.full(draws, 1 / draws))
    kept = rng.binomial(counts, min(PATHS / runs, 1.0))
    size = math.ceil(BATCH_SECONDS / experiment.work)
    for draw in np.flatnonzero(counts).tolist():
        experiment.prepare(draw)
        for first in range(0, counts[draw], size):
            batch = int(min(size, counts[draw] - first))
            yield np.random.default_rng(seeds.spawn(1)[0]), draw, batch, int(np.clip(kept[draw] - first, 0, batch))


def _course(problem: Problem, schedule: Schedule, expected: Course | None, grid: Array, sample: "Batch") -> Course:
    """The mean run. Its sales are rates times exposures, which are far less noisy than differences of adoption."""
    adoption, contacts = sample.adoption / len(sample.profits), sample.contacts / len(sample.profits)
    exposure = joined_up(grid, np.stack([problem.rate_map.shares - adoption, contacts], axis=1))
    nodes = gauss(4)[0]
    t = spread(grid, nodes)
    rates = expected.rates(t) if expected and expected.rates else problem.rate_map(schedule(t))
    sales = Curve(grid, nodes, (rates * exposure(t)).sum(axis=-2))
    own = (expected.states, expected.rates) if expected else ()
    return Course(problem, schedule, joined_up(grid, adoption), exposure, sales, *own)
