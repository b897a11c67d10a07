"""How many runs to make, and how to share them among threads so that the result depends on the seed alone."""

import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Complete, Curve, Problem, Schedule
from bassopt.formulations.problem.graph import MAX_RUNS
from bassopt.formulations.problem.model import by_messages, is_on_runs, passes_messages
from bassopt.solvers.chances import targets_of
from bassopt.solvers.course import Course
from bassopt.solvers.simulation.accounts import Accounts, joined_up
from bassopt.solvers.simulation.batches import BATCH_SECONDS, in_batches
from bassopt.solvers.simulation.limits import left_to_chance, nearest_limits, standard_error
from bassopt.solvers.simulation.populations import adjacency_of, crowd_of, nodes_of
from bassopt.solvers.simulation.ramps import Ramp, end_of, ramp_of
from bassopt.solvers.simulation.result import SimulationResult
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from bassopt.solvers.simulation.experiment import Batch, Experiment

RELATIVE_ERROR = 5e-4
DEFAULT_RUNS = (32, 200_000)
PATHS = 10_000
# On a graph that is planned on runs, they come in so many groups, whose spread gives each limit's standard error.
GROUPS = 32
# A rate below 0 by no more than this share of the largest is an error of integration.
RATE_NOISE = 1e-4
# A general campaign's expected values are integrated well within the error of sampling.
EXPECTED_TOLERANCE = 1e-6


class Runs(NamedTuple):
    """A simulation's `result`, its mean run, each target's value in each run, and the `spread` of adoption: its
    standard deviation at each recorded time."""

    result: SimulationResult
    course: Course
    outcomes: dict[str, Array]
    spread: Array


def simulate_schedule(
    problem: Problem, schedule: Schedule, *, runs: int | None = None, seed: int = 0
) -> SimulationResult:
    """Run a schedule on the problem's network. By default, until the standard error is 0.05% or runs get dear."""
    check_request(problem, runs, seed)
    if problem.compiled.is_separable:
        return make_runs(problem, schedule, None, runs, seed).result
    from bassopt.solvers.pontryagin import follow

    expected = follow(by_messages(problem), schedule, tolerance=EXPECTED_TOLERANCE)
    return make_runs(problem, schedule, expected, runs, seed).result


def simulate_plan(plan: Solution, *, runs: int | None = None, seed: int = 0) -> SimulationResult:
    """The same for a plan's schedule. It holds its expected values, so a saved one needs no functions for them."""
    problem, course = plan.problem, plan.course
    if problem.compiled.is_separable:
        return simulate_schedule(problem, plan.schedule, runs=runs, seed=seed)
    check_request(problem, runs, seed)
    return make_runs(problem, plan.schedule, course, runs, seed, plan.profit).result


def make_runs(
    problem: Problem,
    schedule: Schedule,
    expected: Course | None,
    runs: int | None,
    seed: int,
    profit: float | None = None,
) -> Runs:
    """A general campaign's functions see `expected` values, so their rates depend on time alone, and what they earn on
    nothing. `profit` is that of those values, if it is known."""
    income = 0.0
    if expected and (problem.reward or problem.salvage):
        income = (expected.profit if profit is None else profit) - expected.revenue + expected.cost
    rates = expected.rates if expected else None
    if rates and (least := rates.values.min()) < -RATE_NOISE * rates.values.max():
        raise InputError(
            f"rates returns {least:.3g}, but no chance of adopting is negative. Keep p and q at 0 or more."
        )
    chancy = left_to_chance(problem)
    # A limit's value is read between the recorded times, so those follow the schedule's own mesh.
    mesh = spread(schedule.edges, np.linspace(0, 1, 2 + 200 // len(schedule.edges))) if chancy else np.zeros(0)
    grid = np.union1d(_grid(problem), mesh[mesh < end_of(problem)])
    accounts = Accounts(expected, nodes_of(problem)) if expected and problem.campaign_parts else None
    experiment = _experiment(problem, ramp_of(schedule, grid[-1], rates), grid, None, income, accounts)
    if problem.draws and (problem.dilutes or problem.campaign_parts):
        experiment = _by_draw(experiment, schedule)
    sample, groups = _sample(experiment, runs, seed)

    def mean_run(of: "Batch") -> Course:
        course = _course(problem, schedule, expected, grid, of)
        return accounts.with_states(course) if accounts else course

    course = mean_run(sample)
    if accounts and (passes_messages(problem) or is_on_runs(problem)):
        # The expected units sold, and with them the learning, are a model's and not the network's own.
        sample = sample._replace(profits=sample.profits + accounts.learning_gap(course))
    nearest = nearest_limits(chancy, course)
    values = {title: course.value(limit) - limit.offset for title, limit in nearest.items()}
    outcomes = {target.name: own for target, own in zip(targets_of(problem), sample.outcomes.T, strict=True)}
    errors = {name: float(own.std(ddof=1)) / math.sqrt(len(own)) for name, own in outcomes.items()}
    if groups and (others := {title: limit for title, limit in nearest.items() if title not in errors}):
        parts = [(len(group.profits), mean_run(group)) for group in groups]
        errors |= {title: standard_error(limit, course, parts) for title, limit in others.items()}
    result = SimulationResult.of_sample(problem, grid, sample, seed, values)
    return Runs(replace(result, standard_errors=errors), course, outcomes, sample.paths.std(axis=0))


def simulate_policy(
    problem: Problem, times: Array, efforts: Array, stride: Indices, *, runs: int | None = None, seed: int = 0
) -> SimulationResult:
    """Run a policy, which sets new levels after each adoption. The arrays are those of a feedback `Rule`."""
    check_request(problem, runs, seed)
    grid = _grid(problem)
    grid = np.r_[grid[grid < times[-1]], times[-1]]
    experiment = _experiment(problem, Ramp(times, efforts), grid, stride)
    return SimulationResult.of_sample(problem, grid, _sample(experiment, runs, seed)[0], seed, {})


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
    income -= problem.seed_cost
    return Experiment(
        problem, crowd_of(problem, stride) if by_counts else adjacency_of(problem), ramp, grid, income, accounts
    )


def _by_draw(whole: "Experiment", schedule: Schedule) -> "Experiment":
    from bassopt.solvers.pontryagin import follow
    from bassopt.solvers.simulation.drawn import DrawnExperiment

    members = whole.problem.under(schedule)

    def of_draw(draw: int) -> "Experiment":
        member, own = members[draw]
        expected = follow(member, own, tolerance=EXPECTED_TOLERANCE) if member.campaign_parts else None
        ramp = ramp_of(own, whole.grid[-1], expected.rates if expected else None)
        accounts = Accounts(expected, nodes_of(member)) if expected else None
        return replace(whole, problem=member, ramp=ramp, accounts=accounts, _starts={})

    return DrawnExperiment.of(whole, of_draw)


def _grid(problem: Problem) -> Array:
    """The times at which adoption is recorded. They have no bearing on profit."""
    end = end_of(problem)
    if math.isfinite(problem.horizon):
        return np.union1d(np.linspace(0, end, 201), problem.breaks)
    return np.union1d(np.geomspace(1e-5 * end, end, 400), problem.breaks)


def _sample(experiment: "Experiment", runs: int | None, seed: int) -> tuple["Batch", list["Batch"]]:
    """By default a pilot sets the number of runs. They then start afresh, so asking for as many gives the same."""
    if runs is not None:
        return _run(experiment, int(runs), seed)
    # A large network needs fewer runs, but not in proportion.
    seconds = 2.0 * max(1.0, experiment.work / 1e-3) ** 0.4
    affordable = int(np.clip(seconds / experiment.work, *DEFAULT_RUNS))
    pilot, groups = _run(experiment, max(affordable // 32, DEFAULT_RUNS[0]), seed)
    error = RELATIVE_ERROR * pilot.profits.mean()
    wanted = min(pilot.profits.var() / error**2, affordable) if error**2 else affordable
    rounded = int(float(f"{wanted:.2g}"))
    return (pilot, groups) if rounded <= len(pilot.profits) else _run(experiment, rounded, seed)


def _run(experiment: "Experiment", runs: int, seed: int) -> tuple["Batch", list["Batch"]]:
    """All the runs and, on a graph that is planned on them, the same in groups."""
    from bassopt.solvers.simulation.experiment import Batch

    def joined(batches: list[Batch]) -> Batch:
        profits, paths, adoption, contacts, outcomes = zip(*batches, strict=True)
        sums = np.asarray(sum(adoption)), np.asarray(sum(contacts))
        return Batch(np.concatenate(profits), np.concatenate(paths), *sums, np.concatenate(outcomes))

    jobs = list(_jobs(experiment, runs, np.random.SeedSequence(int(seed))))
    count = min(GROUPS, len(jobs)) if is_on_runs(experiment.problem) else 1
    groups: list[list[Batch]] = [[] for _ in range(count)]
    for place, batch in enumerate(in_batches(experiment.run, jobs, [job[2] for job in jobs], "simulating")):
        group = groups[place % count]
        if group:
            # Only the last batch of a group holds its sums, so that memory doesn't grow with the batches.
            last, none = group[-1], np.zeros(())
            batch = batch._replace(adoption=last.adoption + batch.adoption, contacts=last.contacts + batch.contacts)
            group[-1] = last._replace(adoption=none, contacts=none)
        group.append(batch)
    each = [joined(group) for group in groups]
    return (joined(each), each) if count > 1 else (each[0], [])


def _jobs(
    experiment: "Experiment", runs: int, seeds: np.random.SeedSequence
) -> Iterator[tuple[np.random.Generator, int, int, int]]:
    """Each batch's generator, draw, runs and paths to keep. Every run takes one of the draws at random."""
    draws, rng = len(experiment.problem.members), np.random.default_rng(seeds)
    counts = rng.multinomial(runs, np.full(draws, 1 / draws))
    kept = rng.binomial(counts, min(PATHS / runs, 1.0))
    size = math.ceil(BATCH_SECONDS / experiment.work)
    size = min(size, max(runs // GROUPS, 1)) if is_on_runs(experiment.problem) else size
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
