"""A small model's equations as CasADi functions, and a quick way to call such functions on arrays."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from threading import get_ident
from typing import Any, Generic, NamedTuple, Self, TypeVar

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.networks.interface import Equations, Point

T = TypeVar("T")


class Shelf(Generic[T]):
    """Keeps the things most recently built, by structure."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._held: dict[Hashable, T] = {}

    def get(self, structure: Hashable, build: Callable[[], T]) -> T:
        held = self._held.pop(structure, None)
        self._held[structure] = held = build() if held is None else held
        if len(self._held) > self._size:
            self._held.pop(next(iter(self._held)), None)
        return held


def call(function: Any, *arguments: Array, statistics: dict[str, Any] | None = None) -> list[Array]:
    """A function's nonzeros, without the copies to and from CasADi's matrices, which cost more than most calls."""
    buffer, evaluate = function.buffer()
    results = [np.empty(function.nnz_out(i)) for i in range(function.n_out())]
    _evaluate(buffer, evaluate, [np.ascontiguousarray(argument, dtype=float) for argument in arguments], results)
    if statistics is not None:
        statistics.update(buffer.stats())
    return results


def _evaluate(buffer: Any, evaluate: Callable[[], None], arguments: Sequence[Array], results: Sequence[Array]) -> None:
    for i, argument in enumerate(arguments):
        buffer.set_arg(i, argument.data)
    for i, result in enumerate(results):
        buffer.set_res(i, result.data)
    try:
        evaluate()
    except SystemError as error:
        # Ctrl-C inside a solver arrives wrapped.
        raise error.__cause__ or error from None


class Vectorized:
    """A function of dense vectors, applied along the leading axes of arrays."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._sizes_in = [function.nnz_in(i) for i in range(function.n_in())]
        self._sizes_out = [function.nnz_out(i) for i in range(function.n_out())]
        self._buffers: Shelf[Any] = Shelf(64)

    @classmethod
    def of(cls, inputs: Sequence[Expression], outputs: Sequence[Expression]) -> Self:
        return cls(ca.Function("point", list(inputs), [ca.densify(ca.SX(output)) for output in outputs]))

    def __call__(self, *arguments: Array) -> list[Array]:
        """Each output as [..., its vector], with the leading axes of the first argument. The others broadcast."""
        points = arguments[0].shape[:-1]
        held = [np.empty((*points, size)) for size in self._sizes_in]
        for array, argument in zip(held, arguments, strict=True):
            array[...] = argument
        results = [np.empty((*points, size)) for size in self._sizes_out]
        buffer, evaluate = self._buffers.get((points, get_ident()), lambda: self._over(points).buffer())
        _evaluate(buffer, evaluate, held, results)
        return results

    def _over(self, points: tuple[int, ...]) -> Any:
        return self._function.map(math.prod(points))


class Recurrence(Vectorized):
    """Along [member, step], the first output of each step is the first input of the next."""

    def _over(self, points: tuple[int, ...]) -> Any:
        members, steps = points
        march = self._function.mapaccum(steps)
        # The first input comes for every step, like the others, and only the first step's is read.
        carried, *others = (ca.MX.sym("input", size, steps) for size in self._sizes_in)
        return ca.Function("march", [carried, *others], march.call([carried[:, 0], *others])).map(members)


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
