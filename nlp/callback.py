"""Python functions of x, as the functions of an NLP."""

from collections.abc import Callable, Sequence
from threading import get_ident
from typing import Any, TypeAlias
from weakref import WeakMethod

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.nlp.flows import StepError
from bassopt.nlp.program import Functions
from bassopt.nlp.shelf import Shelf

Evaluation: TypeAlias = Callable[[Array], Sequence[Array]]


class Callbacks:
    """The functions of an NLP whose Jacobian has this pattern, which call the methods given to `answer_with`.

    Where the states can't be solved for they answer NaN, which makes IPOPT step back. Any other exception,
    Ctrl-C above all, is kept in `failure` to be raised outside IPOPT.
    """

    def __init__(self, pattern: Mask) -> None:
        sparsity = ca.Sparsity.triplet(*pattern.shape, *(index.tolist() for index in np.nonzero(pattern)))
        scalar, by_row, by_variable = (ca.Sparsity.dense(size, 1) for size in (1, *pattern.shape))
        self.failure: list[BaseException] = []
        self._held = (
            _Callback("nlp", by_variable, [scalar, by_row], self.failure),
            _Callback("grad_f", by_variable, [scalar, by_variable], self.failure),
            _Callback("jac_g", by_variable, [by_row, sparsity], self.failure),
        )
        x, p = ca.MX.sym("x", by_variable), ca.MX.sym("p", 0)
        nlp, grad_f, jac_g = (ca.Function(c.name(), [x, p], c.call([x]), ["x", "p"], ["f", "g"]) for c in self._held)
        self.functions = Functions(nlp, grad_f, jac_g, None)

    def answer_with(self, *methods: Evaluation) -> None:
        self.failure.clear()
        for callback, method in zip(self._held, methods, strict=True):
            # The callbacks outlive a solve, and the states of a large graph must not.
            callback.method = WeakMethod(method)


_CALLBACKS: Shelf[Callbacks] = Shelf(32)


def callbacks_for(pattern: Mask, values: Evaluation, gradient: Evaluation, jacobian: Evaluation) -> Callbacks:
    """`values` gives f and g, `gradient` f and its gradient, and `jacobian` g and its nonzeros, column by column.

    Building a solver takes longer than a small solve, so this takes over the callbacks of any earlier such NLP.
    """
    callbacks = _CALLBACKS.get((pattern.shape, pattern.tobytes(), get_ident()), lambda: Callbacks(pattern))
    callbacks.answer_with(values, gradient, jacobian)
    return callbacks


class _Callback(ca.Callback):  # type: ignore[misc]
    method: Callable[[], Any]

    def __init__(self, name: str, x: Any, outputs: Sequence[Any], failure: list[BaseException]) -> None:
        super().__init__()
        self._x, self._outputs, self._failure = x, outputs, failure
        self.construct(name, {})

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return self._x

    def get_sparsity_out(self, i: int) -> Any:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        values: Sequence[Array | float] = [np.nan] * len(results)
        try:
            if not self._failure:
                with np.errstate(all="ignore"):
                    values = self.method()(np.frombuffer(arguments[0]).copy())
        except StepError:
            pass
        except BaseException as error:
            self._failure.append(error)
        for result, value in zip(results, values, strict=True):
            if result is not None:
                np.frombuffer(result)[:] = value
        return 0
