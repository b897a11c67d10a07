"""A point of an NLP, with its rows' prices: what is known there before any solver is asked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.nlp.ledger import Slopes
from bassopt.nlp.scales import Scales, scales_at
from bassopt.nlp.system import Run
from bassopt.nlp.transcription import Hamiltonian, Transcription


@dataclass(frozen=True, eq=False)
class Point:
    """`prices` are per consumer, one for each row."""

    transcription: Transcription
    run: Run
    prices: Array

    @property
    def problem(self) -> Problem:
        return self.transcription.problem

    @cached_property
    def slopes(self) -> Slopes:
        """Those of the Lagrangian."""
        return self.transcription.slopes(self.run, self.transcription.lagrangian(self.prices))

    @property
    def entries(self) -> Array:
        return self.slopes.entries

    @cached_property
    def profit(self) -> float:
        """The objective: per consumer, and less a constant."""
        return float(np.vdot(self.transcription.objective, self.entries))

    @cached_property
    def rows(self) -> Array:
        return self.transcription.row_values(self.entries)

    @cached_property
    def effort(self) -> Array:
        """The effort of each variable."""
        return self.transcription.average(self.run.effort)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return self.transcription.hamiltonian(self.run, self.slopes)

    @cached_property
    def plain_price(self) -> Array:
        """What a unit of level costs at each node and channel, before any constraint."""
        transcription = self.transcription
        return -(transcription.slopes(self.run, transcription.objective) if self.prices.any() else self.slopes).level

    @cached_property
    def scales(self) -> Scales:
        return scales_at(self.transcription, self.run, self.entries)

    def bound_prices(self) -> Array:
        """What a first unit of effort would lose, for each variable that is at 0."""
        if self.effort.all():
            return np.zeros_like(self.effort)
        benefit, price, _ = self.hamiltonian
        loss = self.transcription.gather(price * self.problem.promotion.law.slope(self.run.effort) - benefit)
        return np.where(self.effort > 0, 0.0, np.maximum(loss, 0.0))
