"""The seeds and the schedule together.

Each trial is an ordinary solve of the problem with some seeds in place, and the best trial is the plan. Its schedule
and its prices say which seeds to try next. They hold only nearby: a target's price falls to 0 once seeds meet it, and a
budget's soars as they use it up. So a step in the number of seeds goes at most halfway to a number that did worse.
Where seeds serve several ends, such as two targets, an exchange of seeds that does worse is halved likewise.

Seeds and promotion stand in for each other, so each may look useless under a plan made for the other. The search
therefore starts from both ends: from no seeds, and from those that would be best with no promotion.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice, takewhile
from typing import TypeAlias

import numpy as np

from bassopt.formulations.errors import ConvergenceError, InfeasibleError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin import follow
from bassopt.solvers.progress import report
from bassopt.solvers.seeding.coverage import Coverage, Seeds
from bassopt.solvers.seeding.limits import floors_of, most_seeds, pays_for_seeds, urgency
from bassopt.solvers.seeding.sampling import influencers_of, sample
from bassopt.solvers.seeding.trial import Trial, missed_by
from bassopt.solvers.seeding.worth import Timeline
from bassopt.solvers.solution import Solution

# A way to solve a problem, given the solution of a nearby one.
Optimize: TypeAlias = Callable[[Problem, Solution | None], Solution]

SAMPLES_PER_NODE, SAMPLES = 300, (300_000, 4_000_000)
# Up to so many ties, solves are cheap, and one seed changes the schedule enough to matter: near misses are solved too.
SMALL_GRAPH, NEAR_MISSES, NEAR = 200, 3, 0.03
# The most solves, and the ties past which they are fewer in proportion, down to the least.
MOST_SOLVES, DEAR_FROM, LEAST_SOLVES = 30, 50_000, 6
# Past the solves that `refine` plans on, seeds are still tried if they promise to gain this share of the objective.
WORTHWHILE = 5e-3
# The search for any feasible plan gives up after so many.
MOST_INFEASIBLE = 8
# Other seeds in the same number are worth a solve if they gain so many standard errors.
SIGNIFICANT = 2.5
# Under a cap, further seeds are tried from so far down the list of those that pay.
WEAKER = (0.25, 0.5, 0.75, 1.0)


class Search:
    """The trials on one problem, which has no seeds in place. `guess` is the solution of a nearby problem."""

    def __init__(self, problem: Problem, optimize: Optimize, guess: Solution | None = None) -> None:
        self.problem, self._optimize, self._guess = problem, optimize, guess
        self.trials: dict[frozenset[int], Trial] = {}
        self.is_cut_short = False
        self._latest: tuple[Trial, Coverage] | None = None
        self.targets = floors_of(problem)
        self._is_capped = any(x.quantity in ("adoption", "sales") and x.upper < math.inf for x in problem.limits)
        # Whether seeds serve several ends, between which the prices of one trial would swing too far.
        has_objective = problem.objective == "adopters" or bool(problem.compiled.earnings.worth(1.0))
        self._balances = len(self.targets) + self._is_capped + has_objective > 1
        self._graph, self._most = influencers_of(problem), most_seeds(problem)
        self._is_thorough, self._longest_step = problem.graph.edges <= SMALL_GRAPH, self._most
        self._solves = int(np.clip(MOST_SOLVES * DEAR_FROM / max(problem.graph.edges, 1), LEAST_SOLVES, MOST_SOLVES))
        self._usual_solves = math.inf

    @property
    def best(self) -> Trial:
        """Of several that are as good, the first."""
        best, *others = self.trials.values()
        for other in others:
            best = other if other.beats(best) else best
        return best

    @cached_property
    def idle(self) -> Course:
        """The market with no seeds and no promotion."""
        unseeded = self.trials.get(frozenset())
        if unseeded and unseeded.solution and unseeded.solution.idle:
            return unseeded.solution.idle
        campaign = self.problem.compiled
        return follow(self.problem, Schedule.idle(len(campaign.media), min(campaign.until, campaign.end)))

    def run(self) -> None:
        starts = [self._trial(()), self._trial(self._without_promotion())]
        self._climb()
        best = self.best
        # The climb has been over the ground between no seeds and the best, unless each seed changes much.
        for start in starts if self._is_thorough or not best.seeds else ():
            if start.solution and start is not best and len(self.trials) < self._solves:
                for seeds in islice(self._proposals(start), 1):
                    self._trial(seeds)
        if self.best is not best:
            self._climb()

    def refine(self, seeds: Seeds, solves: int, idle: Course) -> None:
        """Search near seeds that another model has found best. Once there is a plan, that takes so many solves,
        and more only while much stands to be gained."""
        self.idle, self._usual_solves, self._is_thorough = idle, solves, False
        self._longest_step = math.ceil(max(len(seeds), 1) / 4)
        self._trial(seeds)
        self._climb()

    def overlooked(self) -> tuple[int, float] | None:
        """Another number of seeds that runs find much better under the best plan's schedule, and what it gains.

        Where seeds bear on a limit, its price holds only nearby, and runs alone can't tell.
        """
        best, problem = self.best, self.problem
        paid = problem.cost_of_a_seed and any(map(pays_for_seeds, problem.limits))
        if paid or not self._most or any(map(problem.compiled.reads_network, problem.limits)):
            return None
        coverage = self._latest[1] if self._latest and self._latest[0] is best else self._coverage(best)
        if (count := coverage.best_count(self._most)) == len(best.seeds):
            return None
        seeds = next(coverage.choices(count))
        gain, error = coverage.value(seeds) - coverage.value(best.seeds), coverage.standard_error(seeds, best.seeds)
        return (count, gain) if gain > WORTHWHILE * abs(best.score[1]) + SIGNIFICANT * error else None

    def _without_promotion(self) -> Seeds:
        missed = {target.name: miss for target in self.targets if (miss := self.idle.violation(target))}
        coverage = self._coverage(Trial((), missed=missed))
        return next(coverage.choices(coverage.best_count(self._most)))

    def _trial(self, seeds: Seeds) -> Trial:
        if (key := frozenset(seeds)) in self.trials:
            return self.trials[key]
        report(f"seeding: choice {len(self.trials) + 1}, with {len(seeds):,} seed{'s' * (len(seeds) != 1)}")
        problem = self.problem.with_seeds([self.problem.graph.names[seed] for seed in seeds])
        guess = (self.best.solution if self.trials else None) or self._guess
        try:
            self.trials[key] = Trial(seeds, self._optimize(problem, guess))
        except (InfeasibleError, ConvergenceError) as error:
            self.trials[key] = Trial(seeds, None, error.with_traceback(None), missed_by(problem, error))
        return self.trials[key]

    def _climb(self) -> None:
        best = None
        while best is not self.best:
            best = self.best
            for seeds in self._proposals(best):
                if len(self.trials) >= (self._solves if best.solution else MOST_INFEASIBLE):
                    self.is_cut_short = True
                    return
                self._trial(seeds)
                if self.best is not best:
                    self._longest_step = max(self._longest_step, 2 * abs(len(seeds) - len(best.seeds)))
                    break

    def _proposals(self, trial: Trial) -> Iterator[Seeds]:
        """Seeds that are worth a solve after this trial."""
        if not self._most or all(other.has_diverged for other in self.trials.values()):
            return
        coverage = self._coverage(trial)
        self._latest = trial, coverage
        least = coverage.value(trial.seeds) + WORTHWHILE * abs(trial.score[1])
        for seeds in self._alternatives(trial, coverage):
            if trial.solution and len(self.trials) >= self._usual_solves and coverage.value(seeds) <= least:
                return
            yield seeds

    def _alternatives(self, trial: Trial, coverage: Coverage) -> Iterator[Seeds]:
        """Seeds that may beat a trial's and haven't been tried. Each takes in how those before it fared."""
        count = len(trial.seeds)

        def of_size(size: int) -> Seeds:
            return coverage.nearby(trial.seeds, size) if self._balances else next(coverage.choices(size))

        for aim in self._aims(trial, coverage):
            while (size := self._step(trial, aim)) != count and self._is_new(seeds := of_size(size)):
                yield seeds
        for seeds in self._exchanges(trial, coverage):
            noise = 0.0 if self._is_thorough else SIGNIFICANT * coverage.standard_error(seeds, trial.seeds)
            if self._is_new(seeds) and coverage.value(seeds) - coverage.value(trial.seeds) > noise:
                yield seeds
        if self._is_capped and trial.solution:
            yield from filter(self._is_new, self._weaker(trial, coverage))
        if self._is_thorough:
            yield from filter(self._is_new, self._near_misses(trial, coverage))

    def _exchanges(self, trial: Trial, coverage: Coverage) -> Iterator[Seeds]:
        """The best choice of as many and then, where that may upset a balance, ever fewer swaps towards it."""
        yield (seeds := next(coverage.choices(len(trial.seeds))))
        swaps = len(set(seeds) - set(trial.seeds)) * self._balances
        while swaps := swaps // 2:
            yield coverage.nearby(trial.seeds, len(seeds), swaps)

    def _aims(self, trial: Trial, coverage: Coverage) -> list[int]:
        """The numbers of seeds to head for. Where the money that seeds take has no price, fewer may be better."""
        problem = trial.solution.problem if trial.solution else self.problem
        funds = [limit for limit in problem.limits if pays_for_seeds(limit) and problem.cost_of_a_seed]
        if trial.solution:
            return [coverage.best_count(self._most), *[0] * any(limit.forbids_spend for limit in funds)]
        return [self._most, *[0] * bool(funds or self._is_capped)]

    def _step(self, trial: Trial, aim: int) -> int:
        """The aim, or halfway to the nearest number on the way there that has been tried."""
        count = len(trial.seeds)
        way, distance = int(np.sign(aim - count)), abs(aim - count)
        gaps = [gap for seeds in self.trials if 0 < (gap := way * (len(seeds) - count)) <= distance]
        step = math.ceil(min(gaps) / 2) if gaps else distance
        return count + way * (min(step, self._longest_step) if trial.solution else step)

    def _weaker(self, trial: Trial, coverage: Coverage) -> Iterator[Seeds]:
        """Where the best seed to add breaks a cap on adoption or on sales, ever weaker ones that still pay."""
        tried = [other for seeds, other in self.trials.items() if len(seeds) == len(trial.seeds) + 1]
        if tried and not any(other.solution for other in tried) and len(paying := coverage.paying(trial.seeds)):
            yield from ((*trial.seeds, int(paying[int(share * (len(paying) - 1))])) for share in WEAKER)

    def _near_misses(self, trial: Trial, coverage: Coverage) -> Iterator[Seeds]:
        """One seed fewer and one more, and other choices of as many that are estimated to be about as good."""
        count, value = len(trial.seeds), coverage.value(trial.seeds)
        yield from (next(coverage.choices(size)) for size in (count - 1, count + 1) if 0 <= size <= self._most)

        def is_near(seeds: Seeds) -> bool:
            noise = SIGNIFICANT * coverage.standard_error(seeds, trial.seeds)
            return value - coverage.value(seeds) < NEAR * abs(value) + noise

        yield from takewhile(is_near, islice(coverage.choices(count), NEAR_MISSES + 1))

    def _is_new(self, seeds: Seeds) -> bool:
        return frozenset(seeds) not in self.trials

    def _coverage(self, trial: Trial) -> Coverage:
        """What seeds add under a trial's schedule and prices, or with no promotion if it has none."""
        timeline = Timeline(trial.solution.course if trial.solution else self.idle)
        worth = timeline.lagrangian(trial.solution, urgency(self.problem, trial, self.trials.values()))
        wanted = int(np.clip(SAMPLES_PER_NODE * len(self._graph.segment), *SAMPLES))
        sets = sample(self._graph, timeline.clocks, worth.deadlines, wanted, (self.problem.graph.seed, 0))
        return Coverage(sets, worth, self._graph)
