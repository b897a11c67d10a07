"""Setting up one NLP: a mesh for a schedule, the tail's place on it, and the guess."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Schedule
from bassopt.nlp.condensed import reads_states
from bassopt.nlp.ledger import ledger_of
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.system import Run, System
from bassopt.nlp.transcription import Transcription, is_steady
from bassopt.solvers.collocation.ascent import ascend
from bassopt.solvers.collocation.following import run_on
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.measures import row_prices
from bassopt.solvers.collocation.meshing import first_mesh, last_time, with_edges
from bassopt.solvers.collocation.review import lenience
from bassopt.solvers.collocation.starts import with_rough_prices, within_limits
from bassopt.solvers.collocation.tail import last_spend, light_from, place_tail
from bassopt.solvers.prices import scalar_prices
from bassopt.solvers.solution import Solution

FEW_STATES = 24


class Stage(NamedTuple):
    """The `guess` for an NLP, with its transcription, and the edge by which the market is `exhausted`."""

    guess: Iterate
    exhausted: float


class Stager:
    def __init__(self, system: System, goal: tuple[int, float] | None) -> None:
        self._system, self._problem, self._goal = system, system.problem, goal
        self._ledger, self._end = ledger_of(system.problem), last_time(system)
        self.required = self._problem.breaks_until(self._end)

    def cold(self, start: Schedule) -> Stage:
        stage = self.fresh(start)
        problem = self._problem
        # Sweeps without the limits would use up the contacts that a floor has to be spent on.
        has_floor = any(limit.demands_spend and limit.kind == "pointwise" for limit in problem.limits)
        steep = (problem.promotion.per_contact and not has_floor) or problem.promotion.law.k != 2
        if steep and self._goal is None and not any(limit.function for limit in problem.limits):
            # Newton's method models a cost badly from afar unless it is quadratic, with a fixed weight.
            # The maximum condition is exact in both.
            for tries in range(1, 9):
                ascent = ascend(stage.guess, lambda _, miss: miss < 0.1, 8, free=True)
                stage = self.fresh(ascent.last.schedule if ascent.cramped.any() else ascent.iterate.schedule)
                if tries >= 2 and not ascent.cramped.any():
                    break
        if not any(limit.quantity in ("spend", "sales") for limit in problem.limits):
            return stage
        # Each scaling changes the states, and with them what the next has to do.
        for _ in range(6):
            guess = stage.guess
            effort = within_limits(guess.transcription, guess.run)
            if np.allclose(effort, guess.run.effort, rtol=1e-12, atol=0):
                break
            schedule = replace(guess, run=replace(guess.run, effort=effort)).schedule
            if np.abs(effort - guess.run.effort).max() <= 0.2 * guess.run.effort.max():
                stage = self.on(guess.run.mesh, schedule, guess.run, stage.exhausted)
                break
            stage = self.fresh(schedule)
            if not any(reads_states(limit, problem) for limit in problem.limits):
                break
        return stage._replace(guess=with_rough_prices(stage.guess))

    def warm(self, near: Solution) -> Stage:
        """From the plan of a nearby problem: its schedule, its prices and its mesh."""
        mesh = self._borrowed(near) or self.mesh_for(near.schedule)
        guess, exhausted = self.on(mesh, near.schedule)
        prices = row_prices(guess.transcription, scalar_prices(near.constraints), near.multipliers)
        return Stage(replace(guess, prices=prices), exhausted)

    def _borrowed(self, near: Solution) -> Mesh | None:
        """The plan's own mesh, stretched onto our breaks, if that takes little stretching."""
        theirs = near.problem.breaks_until(near.course.end)
        edges = near.course.adoption.edges[::2]
        if near.method != "collocation" or near.problem.network.kind != self._problem.network.kind:
            return None
        if len(theirs) != len(self.required) or not set(theirs.tolist()) <= set(edges.tolist()):
            return None
        if np.abs(np.log(np.diff(self.required) / np.diff(theirs))).max() > math.log(2):
            return None
        # Meshes only ever grow, so along a sweep one is made afresh now and then.
        if len(edges) > 24 and len(edges) > 3 * len(self.mesh_for(near.schedule)):
            return None
        return Mesh(np.interp(edges, theirs, self.required))

    def fresh(self, schedule: Schedule) -> Stage:
        return self.on(self.mesh_for(schedule), schedule)

    def after(self, iterate: Iterate, mesh: Mesh, exhausted: float) -> Stage:
        """An iterate, prices included, carried to another mesh."""
        guess, exhausted = self.on(mesh, iterate.schedule, iterate.run, exhausted)
        return Stage(replace(guess, prices=iterate.prices_on(guess.transcription)), exhausted)

    def on(self, mesh: Mesh, schedule: Schedule, last: Run | None = None, exhausted: float | None = None) -> Stage:
        """`last` is a run of this schedule on any mesh, if there is one."""
        system, campaign = self._system, self._problem.campaign
        if last is None:
            last = run_on(system, mesh, lambda mesh: mesh.sample(schedule) * (mesh.times <= campaign)[..., None])
            mesh = last.mesh
        mesh, exhausted = place_tail(last, mesh, exhausted)
        stop, held_from = last_spend(self._problem, exhausted), light_from(last)

        @cache
        def transcribed(mesh: Mesh) -> Transcription:
            return Transcription(system, self._ledger, mesh, stop, self._goal, held_from)

        def effort(mesh: Mesh) -> Array:
            return transcribed(mesh).admissible(schedule)

        mesh = last.mesh if np.array_equal(mesh.edges, last.mesh.edges) else mesh
        if mesh is not last.mesh or (np.abs(effort(mesh) - last.effort) > 1e-12 * last.effort).any():
            last = run_on(system, mesh, effort, last)
        transcription = transcribed(last.mesh)
        return Stage(Iterate(transcription, last, np.zeros(len(transcription.rows.owner))), exhausted)

    def mesh_for(self, schedule: Schedule) -> Mesh:
        problem, periods = self._problem, self._problem.promotion.periods
        mesh = first_mesh(self._system, schedule, self.required, 0.45 * lenience(problem) ** (1 / 4), self._end / 7)
        # Word of mouth starts from nothing, and the costates of larger sets end in a layer. Both bend sharply.
        extra = [mesh.steps[0] / 2]
        if self._system.start.size > FEW_STATES and math.isfinite(problem.horizon) and lenience(problem) == 1:
            extra.append(self._end - mesh.steps[-1] / 2)
        k = problem.promotion.law.k
        if (k > 2 if k else schedule.values.max() > 4) and not periods:
            # The effort on word of mouth starts as a fractional power of t, or as its logarithm.
            extra += list(mesh.steps[0] * 0.3 ** np.arange(1, 5))
        if periods and any(limit.kind == "pointwise" and not is_steady(limit, problem) for limit in problem.limits):
            # A quantity that jumps with the period may peak at once, long before an ordinary interval's end.
            first = np.isin(mesh.edges[:-1], problem.breaks)
            extra += list(mesh.edges[:-1][first] + 2e-5 * mesh.steps[first])
        return with_edges(mesh, extra)

    def misfits(self, mesh: Mesh, schedule: Schedule) -> bool:
        """Whether a schedule runs on quite another time scale than the one that a mesh was made for."""
        fresh = self.mesh_for(schedule)
        held = np.interp(fresh.edges[:-1] + fresh.steps / 2, mesh.edges[:-1] + mesh.steps / 2, mesh.steps)
        return bool(np.abs(np.log(held / fresh.steps)).max() > math.log(3))
