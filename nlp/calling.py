"""Calling CasADi's functions on arrays. Copies to and from its own matrices would cost more than most calls."""

import math
from collections.abc import Sequence
from threading import get_ident
from typing import Any, Self

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.nlp.cache import LRUCache

# Many calls on up to so many numbers keep their arrays for the next one, but only the latest of the larger calls.
KEPT = 50_000


class BufferedFunction:
    """A function bound to arrays of its own for its nonzeros, with these `leading` axes. It serves one thread."""

    def __init__(self, function: Any, leading: tuple[int, ...] = ()) -> None:
        count = math.prod(leading)
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.empty((*leading, function.nnz_in(i) // count)) for i in range(function.n_in())]
        self._results = [np.empty((*leading, function.nnz_out(i) // count)) for i in range(function.n_out())]
        for i, argument in enumerate(self._arguments):
            self._buffer.set_arg(i, argument.data)
        for i, result in enumerate(self._results):
            self._buffer.set_res(i, result.data)

    def __call__(self, *arguments: Array) -> list[Array]:
        for held, argument in zip(self._arguments, arguments, strict=True):
            held[...] = argument
        try:
            self._evaluate()
        except SystemError as error:
            # Ctrl-C inside a solver arrives wrapped.
            raise error.__cause__ or error from None
        return [result.copy() for result in self._results]

    def statistics(self) -> dict[str, Any]:
        return dict(self._buffer.stats())


class Vectorized:
    """A function of dense vectors, applied along the leading axes of arrays."""

    def __init__(self, function: Any) -> None:
        self._function, self._size = function, function.nnz_in() + function.nnz_out()
        self._bound: LRUCache[BufferedFunction] = LRUCache(64)
        self._large: LRUCache[BufferedFunction] = LRUCache(1)

    @classmethod
    def of(cls, inputs: Sequence[Expression], outputs: Sequence[Expression]) -> Self:
        return cls(ca.Function("point", list(inputs), [ca.densify(ca.SX(output)) for output in outputs]))

    def __call__(self, *arguments: Array) -> list[Array]:
        """Each output as [..., its vector], with the leading axes of the first argument. The others broadcast."""
        points = arguments[0].shape[:-1]

        def bind() -> BufferedFunction:
            return BufferedFunction(self._over(points), points)

        kept = self._bound if math.prod(points) * self._size <= KEPT else self._large
        return kept.get((points, get_ident()), bind)(*arguments)

    def _over(self, points: tuple[int, ...]) -> Any:
        return self._function.map(math.prod(points))


class Recurrence(Vectorized):
    """Along [member, step], the first output of each step is the first input of the next."""

    def _over(self, points: tuple[int, ...]) -> Any:
        members, steps = points
        march = self._function.mapaccum(steps)
        # The first input comes for every step, like the others, and only the first step's is read.
        carried, *others = march.mx_in()
        carried = ca.MX.sym("carried", carried.numel(), steps)
        return ca.Function("march", [carried, *others], march.call([carried[:, 0], *others])).map(members)
