"""Functions for your own models. Each works on numbers, on arrays and on CasADi's symbols alike."""

import sys
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Expression

__all__ = ["abs", "cos", "exp", "log", "maximum", "minimum", "sin", "sqrt", "tanh", "where"]


def casadi_of(*values: Expression) -> Any:
    """CasADi, if any of the values is one of its own, and otherwise None. Whoever made such a value has imported it."""
    is_casadi = any(type(value).__module__.startswith("casadi") for value in values)
    return sys.modules["casadi"] if is_casadi else None


def exp(x: Expression) -> Expression:
    """e to the power `x`."""
    return (casadi_of(x) or np).exp(x)


def log(x: Expression) -> Expression:
    """The natural logarithm of `x`."""
    return (casadi_of(x) or np).log(x)


def sqrt(x: Expression) -> Expression:
    """The square root of `x`."""
    return (casadi_of(x) or np).sqrt(x)


def sin(x: Expression) -> Expression:
    """The sine of `x`, in radians."""
    return (casadi_of(x) or np).sin(x)


def cos(x: Expression) -> Expression:
    """The cosine of `x`, in radians."""
    return (casadi_of(x) or np).cos(x)


def tanh(x: Expression) -> Expression:
    """The hyperbolic tangent of `x`."""
    return (casadi_of(x) or np).tanh(x)


# The rest choose by the real part, so that a complex step carries the derivative through them.


def abs(x: Expression) -> Expression:
    """The absolute value of `x`."""
    return ca.fabs(x) if (ca := casadi_of(x)) else where(np.real(x) < 0, -x, x)


def minimum(x: Expression, y: Expression) -> Expression:
    """The lesser of `x` and `y`."""
    return ca.fmin(x, y) if (ca := casadi_of(x, y)) else where((np.real(x) <= np.real(y)) | np.isnan(x), x, y)


def maximum(x: Expression, y: Expression) -> Expression:
    """The greater of `x` and `y`."""
    return ca.fmax(x, y) if (ca := casadi_of(x, y)) else where((np.real(x) >= np.real(y)) | np.isnan(x), x, y)


def where(condition: Expression, x: Expression, y: Expression) -> Expression:
    """`x` where a `condition` such as `v.t < 5` holds, and `y` elsewhere. It takes the place of `if`."""
    if ca := casadi_of(condition, x, y):
        return ca.if_else(condition, x, y)
    return np.asarray(np.where(condition, x, y))[()]
