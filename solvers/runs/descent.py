"""From one start to one optimum on runs: sample the network, fit the stand-in, solve that, and repeat.

Noise never lets the steps vanish, so they are judged as in stochastic approximation. While they keep their direction,
each sample replaces the last. Once they turn back on themselves, the samples grow and are pooled (Kesten's rule).
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.nlp.network import Network
from bassopt.solvers.collocation.driver import GENERAL, SEPARABLE, Driver, Stalled, Unmet
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.refusals import refusal
from bassopt.solvers.collocation.reporting import solution_of
from bassopt.solvers.collocation.settings import Settings
from bassopt.solvers.ipopt import Ipopt
from bassopt.solvers.progress import report
from bassopt.solvers.runs.calibration import Calibration
from bassopt.solvers.simulation.gradients import Sampler
from bassopt.solvers.solution import Solution

MAX_STEPS = 30
# No step rests on fewer runs.
LEAST_SAMPLE = 16
# The last step may move so much money, as shares of the turnover and of the spend. See `movement`.
OF_TURNOVER, OF_SPEND = 4e-5, 4e-4
# The first sample, and the least and the most in the pool at the end, as multiples of the runs for the figures.
FIRST, LEAST_POOLED, MOST_POOLED = 1 / 16, 1 / 2, 4.0
# A limit that is left to chance needs a pool of so many times those runs, to be met more surely than they can tell.
POOLED_FOR_LIMITS = 2.0
# Two steps keep their direction if the cosine between them is above this. For pure noise it is -1/2.
ONWARD = 0.3
# A limit is out of reach once so many fits in a row have said so. So many without an optimum end the descent.
REFUSALS, FAILURES = 4, 4


class Optimum(NamedTuple):
    """The stand-in's `solution`, which is this `iterate`, under a `calibration` from so many `pooled` runs.

    The last `step` is a multiple of its tolerance.
    """

    solution: Solution
    iterate: Iterate
    calibration: Calibration
    pooled: float
    step: float


@dataclass(eq=False)
class Descent:
    """`runs` is the number behind the reported figures. Every sample has a seed of its own, from `seeds`.

    The pool ends with at `least` so many times those runs.
    """

    sampler: Sampler
    settings: Settings
    runs: int
    seeds: np.random.SeedSequence
    least: float = LEAST_POOLED
    ipopt: Ipopt = field(init=False)

    def __post_init__(self) -> None:
        self.ipopt = Ipopt(self.settings.backend, self.settings.ipopt)

    def optimize(self, network: Network, start: Schedule | Solution, near: Optimum | None = None) -> Optimum:
        """The optimum of the `network`'s problem from a start. The runs that led to one `near` it still count."""
        calibration, pooled = (near.calibration, near.pooled) if near else (Calibration.first(network), 0.0)
        point, least = self.point(network, calibration, start), self.least * self.runs
        runs, refusals, failures = self.runs * FIRST, 0, 0
        before: Schedule | None = None
        for count in range(MAX_STEPS):
            runs = max(round(runs), LEAST_SAMPLE)
            calibration, pooled = self.refit(calibration, point, runs, runs / (pooled + runs)), pooled + runs
            try:
                fitted = calibration.without_modifier() if refusals else calibration
                solution, reached = self.solve(network, fitted, start)
            except Unmet as unmet:
                if (refusals := refusals + 1) == REFUSALS:
                    raise refusal([unmet.closest]) or unmet from None
                point, start, runs = unmet.closest, unmet.closest.schedule, min(2 * runs, self.runs)
                pooled *= refusals > 1
                continue
            except ConvergenceError:
                # Where few runs bear on a dear limit, the modifier is mostly noise, and more of them may mend that.
                if (failures := failures + 1) == FAILURES:
                    raise
                runs = min(4 * runs, MOST_POOLED * self.runs)
                continue
            if refusals:
                calibration, refusals = calibration.without_modifier(), 0
            move = movement(reached, point.schedule, reached.schedule)
            step = float(np.vdot(move, move)) / tolerance(reached)
            report(f"step {count + 1} on runs moved the spend by {step:.2g} times its tolerance")
            is_onward = before is None or _cosine(move, movement(reached, before, point.schedule)) > ONWARD
            if (step <= 1 and pooled >= least and count) or (pooled >= MOST_POOLED * self.runs and not is_onward):
                return Optimum(solution, reached, calibration, pooled, step)
            before, point, start = point.schedule, reached, solution
            if step > 1 and is_onward:
                # What was learnt further back is about another schedule.
                pooled, runs = min(pooled, runs) / max(step, 4), min(2 * runs, self.runs)
            else:
                runs = min(max(pooled, least - pooled) if step > 1 else max(least - pooled, runs), 2 * self.runs)
        raise ConvergenceError(
            f"the schedule still moved after {MAX_STEPS} steps on runs. Raise network.runs, or plan by "
            'network.model = "message-passing" and read the simulation beside it.'
        )

    def point(self, network: Network, calibration: Calibration, start: Schedule | Solution) -> Iterate:
        """A start on the stand-in, with its prices if it has any."""
        steps = SEPARABLE if network.problem.compiled.is_separable else GENERAL
        return steps.guesses(replace(calibration, slopes=None).system(network), self.settings).first(start)

    def refit(self, calibration: Calibration, point: Iterate, runs: int, share: float) -> Calibration:
        weights = point.transcription.lagrangian(point.prices)
        return calibration.updated(self.sampler, point.run, weights, runs, self.seeds.spawn(1)[0], share)

    def solve(self, network: Network, calibration: Calibration, start: Schedule | Solution) -> tuple[Solution, Iterate]:
        """The fitted stand-in's optimum, on a mesh that refines itself as for any small model."""
        try:
            review = Driver(calibration.system(network), self.ipopt, self.settings).optimize(start)
        except Unmet:
            raise
        except Stalled as stall:
            raise ConvergenceError(f"no optimum was found on runs: {stall} {_way_out(network.problem)}") from None
        assert review is not None
        return solution_of([review], None, self.ipopt, ()), review.iterate


def movement(at: Iterate, one: Schedule, other: Schedule) -> Array:
    """The way between two schedules, in units whose square is the objective per consumer.

    Under a square-root response, that is the profit by which the one falls short if the other is the best. A price,
    or any control that costs nothing by itself, counts by its change against its range, times the turnover.
    """
    campaign, mesh = at.campaign, at.mesh
    first, second = (campaign.efforts(schedule, mesh.times, before=True) for schedule in (one, other))
    cost = _unit_cost(at)
    move = np.sqrt(np.abs(cost * campaign.level(second))) - np.sqrt(np.abs(cost * campaign.level(first)))
    if (own := campaign.is_own).any():
        sizes = np.maximum(np.abs(first), np.abs(second))[..., own].max(axis=(0, 1)) + 1e-300
        weights = at.transcription.discounted_weights * (at.run.path.sales.sum(axis=-1).clip(0.0) + 1e-300)
        move[..., own] = np.sqrt(at.turnover * weights / weights.sum())[..., None] * (second - first)[..., own] / sizes
    return np.asarray(move)


def tolerance(at: Iterate) -> float:
    return OF_TURNOVER * at.turnover + OF_SPEND * spend_of(at)


def spend_of(at: Iterate) -> float:
    """The spend in the objective's units."""
    return float(np.vdot(_unit_cost(at), np.abs(at.run.level)))


def _unit_cost(at: Iterate) -> Array:
    """That of each level at each node. Where the objective is adopters, money costs only what its limits charge."""
    if at.problem.objective == "profit":
        return at.unit_cost
    return np.asarray(np.maximum(-at.adjoint.by_level, 0.0) * ~at.campaign.is_own)


def _cosine(one: Array, other: Array) -> float:
    return float(np.vdot(one, other)) / (math.sqrt(np.vdot(one, one) * np.vdot(other, other)) or 1.0)


def _way_out(problem: Problem) -> str:
    return "Raise network.runs, or relax a constraint." if problem.limits else "Raise network.runs."
