"""Python functions of x, as the functions of an NLP."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.nlp.flows import StepError
from bassopt.nlp.program import Functions

Evaluation: TypeAlias = Callable[[Array], Sequence[Array]]


class Callbacks:
    """`values` gives f and g, `gradient` f and its gradient, and `jacobian` g and its dense Jacobian.

    Where the states can't be solved for they answer NaN, which makes IPOPT step back. Any other exception,
    Ctrl-C above all, is kept in `failure` to be raised outside IPOPT.
    """

    def __init__(self, values: Evaluation, gradient: Evaluation, jacobian: Evaluation, pattern: Mask):
        def sparse_jacobian(x: Array) -> list[Array]:
            rows, matrix = jacobian(x)
            return [rows, matrix.T[pattern.T]]

        sparsity = ca.Sparsity.triplet(*pattern.shape, *(index.tolist() for index in np.nonzero(pattern)))
        scalar, by_row, by_variable = (ca.Sparsity.dense(size, 1) for size in (1, *pattern.shape))
        self.failure: list[BaseException] = []
        self._held = (
            _Callback("nlp", values, by_variable, [scalar, by_row], self.failure),
            _Callback("grad_f", gradient, by_variable, [scalar, by_variable], self.failure),
            _Callback("jac_g", sparse_jacobian, by_variable, [by_row, sparsity], self.failure),
        )
        x, p = ca.MX.sym("x", by_variable), ca.MX.sym("p", 0)
        nlp, grad_f, jac_g = (ca.Function(c.name(), [x, p], c.call([x]), ["x", "p"], ["f", "g"]) for c in self._held)
        self.functions = Functions(nlp, grad_f, jac_g, None)


class _Callback(ca.Callback):  # type: ignore[misc]
    def __init__(self, name: str, function: Evaluation, x: Any, outputs: Sequence[Any], failure: list[BaseException]):
        super().__init__()
        self._function, self._x, self._outputs, self._failure = function, x, outputs, failure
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
                    values = self._function(np.frombuffer(arguments[0]).copy())
        except StepError:
            pass
        except BaseException as error:
            self._failure.append(error)
        for result, value in zip(results, values, strict=True):
            if result is not None:
                np.frombuffer(result)[:] = value
        return 0
