"""What the network does under a given schedule: the mean of many runs."""

from dataclasses import replace

from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.model import by_messages
from bassopt.nlp.calibrated import CalibratedSystem
from bassopt.nlp.mesh import Mesh
from bassopt.solvers.collocation.following import follow_system, network_of
from bassopt.solvers.course import Course
from bassopt.solvers.runs.calibration import Calibration
from bassopt.solvers.runs.effort import LEAST_RUNS, Use, entropy_for, most_runs, random_seeds, runs_for
from bassopt.solvers.simulation.gradients import Sampler
from bassopt.solvers.simulation.sampling import Runs, make_runs
from bassopt.solvers.solution import Solution

# A pilot takes this share of the cap on runs.
PILOT = 1 / 200
# The stand-in is fitted on each of these shares of the runs in turn. A user's functions take more, since they may feed
# adoption back into the rates.
REFITS, OWN_REFITS = (0.1, 1.0), (0.1, 0.1, 0.3, 1.0)
# Schedules that are set side by side share their random numbers, so this share of the cap on runs will do, or so many.
ALIKE, MOST_ALIKE = 1 / 8, 40_000
# A `Follower` fits the stand-in so many times.
FITS = 6


def follow(problem: Problem, schedule: Schedule) -> Course:
    """The course of the stand-in, fitted to runs under this schedule.

    Every schedule gets the same random numbers, so the difference between two is far surer than either course.
    """
    return Follower()(problem, schedule)


class Follower:
    """`follow` for one problem, under schedules that settle. After a few the fit stays, so that they can."""

    def __init__(self) -> None:
        self._fits = 0
        self._system: CalibratedSystem | None = None

    def __call__(self, problem: Problem, schedule: Schedule) -> Course:
        if self._system is None or self._fits < FITS:
            sampler = Sampler(problem)
            runs = max(min(round(ALIKE * most_runs(sampler.work)), MOST_ALIKE), LEAST_RUNS // 2)
            self._system = _fitted(sampler, schedule, runs, OWN_REFITS if problem.own_parts else REFITS)
            self._fits += 1
        return replace(follow_system(self._system, schedule), problem=problem)


def simulate(problem: Problem, schedule: Schedule, runs: int | None = None, use: Use = Use.FIGURES) -> Runs:
    """A schedule in the simulator. By default, in as many runs as a plan's figures have."""
    sampler = Sampler(problem)
    runs = runs or problem.graph.runs or runs_for(pilot(sampler, schedule), sampler.work)
    return make_runs(problem, schedule, expected(sampler, schedule, runs), runs, next(random_seeds(problem, use)))


def of_solution(problem: Problem, solution: Solution, runs: int, seed: int) -> Runs:
    """Runs of a stand-in's solution, whose course already holds what a general campaign expects."""
    return make_runs(problem, solution.schedule, None if problem.compiled.is_separable else solution.course, runs, seed)


def pilot(sampler: Sampler, schedule: Schedule) -> Runs:
    problem, runs = sampler.problem, max(round(PILOT * most_runs(sampler.work)), LEAST_RUNS // 2)
    return make_runs(problem, schedule, expected(sampler, schedule, runs), runs, next(random_seeds(problem, Use.PILOT)))


def expected(sampler: Sampler, schedule: Schedule, runs: int) -> Course | None:
    """A general campaign's rates and states, which runs take as given. Only a user's functions can make those depend
    on the network, so only there is the stand-in fitted to it."""
    problem = sampler.problem
    if problem.compiled.is_separable:
        return None
    return follow_system(_fitted(sampler, schedule, runs, OWN_REFITS if problem.own_parts else ()), schedule)


def _fitted(sampler: Sampler, schedule: Schedule, runs: int, shares: tuple[float, ...]) -> CalibratedSystem:
    network = network_of(by_messages(sampler.problem))
    calibration, seeds = Calibration.first(network), entropy_for(sampler.problem, Use.PILOT)
    for share in shares:
        system = calibration.system(network)
        mesh = Mesh(follow_system(system, schedule).adoption.edges)
        run = system.run(mesh, system.campaign.efforts(schedule, mesh.times, before=True))
        calibration = calibration.updated(sampler, run, None, max(round(share * runs), 8), seeds.spawn(1)[0], 1.0)
    return calibration.system(network)
