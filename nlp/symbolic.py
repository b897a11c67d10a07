"""A small model's equations as CasADi functions."""

from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca

from bassopt.formulations.arrays import Array
from bassopt.formulations.networks.interface import Equations, Point
from bassopt.nlp.calling import Vectorized
from bassopt.nlp.shelf import Shelf


class Symbolic:
    """`rhs` and `totals` (the aggregates) as expressions in the symbols `x`, `rates` and `constants`."""

    def __init__(self, equations: Equations, segments: int) -> None:
        self.x = ca.SX.sym("x", len(equations.start))
        self.rates = ca.SX.sym("rates", 2 * segments)
        self.constants = ca.SX.sym("constants", len(equations.constants))
        point, rates = Point(self.x.elements(), self.constants.elements(), ca.exp), self.rates.elements()
        self.rhs = ca.SX(ca.vertcat(*equations.dynamics(point, rates[:segments], rates[segments:])))
        self.totals = ca.SX(ca.vertcat(*(term for aggregate in equations.aggregates(point) for term in aggregate)))

    @cached_property
    def function(self) -> Any:
        return ca.Function("network", [self.x, self.rates, self.constants], [self.rhs, self.totals])

    @cached_property
    def evaluate_rhs(self) -> Vectorized:
        return Vectorized.of([self.x, self.rates, self.constants], [self.rhs])

    @cached_property
    def evaluate_decay(self) -> Vectorized:
        diagonal = [
            -ca.gradient(rate, state) for rate, state in zip(self.rhs.elements(), self.x.elements(), strict=True)
        ]
        return Vectorized.of([self.x, self.rates, self.constants], [ca.vertcat(*diagonal)])

    @cached_property
    def evaluate_totals(self) -> Vectorized:
        return Vectorized.of([self.x, self.constants], [self.totals])

    @cached_property
    def pullback(self) -> Vectorized:
        of_rhs, of_totals = ca.SX.sym("v", self.x.numel()), ca.SX.sym("w", self.totals.numel())
        product = ca.dot(of_rhs, self.rhs) + ca.dot(of_totals, self.totals)
        inputs = [self.x, self.rates, self.constants, of_rhs, of_totals]
        return Vectorized.of(inputs, [ca.gradient(product, self.x), ca.gradient(product, self.rates)])


_MODELS: Shelf[Symbolic] = Shelf(16)


def symbolic(equations: Equations, segments: int) -> Symbolic:
    return _MODELS.get(equations.structure, lambda: Symbolic(equations, segments))


class Evaluated:
    """A model written in symbols, behind the interface of a compiled one."""

    def __init__(self, equations: Equations, segments: int) -> None:
        self.start = equations.start
        self._model, self._constants = symbolic(equations, segments), equations.constants

    def rhs(self, x: Array, rates: Array) -> Array:
        return self._model.evaluate_rhs(x, rates.reshape(len(x), -1), self._constants)[0]

    def decay(self, x: Array, rates: Array) -> Array:
        return self._model.evaluate_decay(x, rates.reshape(len(x), -1), self._constants)[0]

    def totals(self, x: Array) -> Array:
        return self._model.evaluate_totals(x, self._constants)[0].reshape(len(x), 3, -1)

    def pullback(self, x: Array, rates: Array, of_totals: Array) -> "_Pullback":
        point = x, rates.reshape(len(x), -1), self._constants
        return _Pullback(self._model.pullback, point, of_totals.reshape(len(x), -1))


class _Pullback(NamedTuple):
    function: Vectorized
    point: tuple[Array, Array, Array]
    of_totals: Array

    def by_state(self, of_rhs: Array) -> Array:
        return self.function(*self.point, of_rhs, self.of_totals)[0]

    def by_rates(self, of_rhs: Array) -> Array:
        return self.function(*self.point, of_rhs, self.of_totals)[1].reshape(len(of_rhs), 2, -1)
