"""A user's own function in CasADi's symbols."""

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Expression
from bassopt.formulations.campaign import Limit, values_of
from bassopt.formulations.errors import InputError


def trace(limit: Limit, channels: Sequence[str]) -> Any:
    """A user's function in CasADi, of the whole market's (t, adoption, sales, *spend), checked against the original."""
    function = limit.function
    assert function is not None
    advice = (
        "Write it with arithmetic and CasADi's functions (casadi.exp, casadi.fmax, casadi.if_else), "
        "without if, min, max or the math module, and return one number."
    )
    symbols = ca.SX.sym("v", len(channels) + 3)

    def apply(v: Sequence[Expression]) -> Expression:
        return function(values_of(channels, 1.0, v[0], v[3:], v[1], v[2]))

    numbers = np.linspace(0.3, 0.9, symbols.numel())
    try:
        traced = ca.Function("custom", [symbols], [ca.SX(apply(symbols.elements()))])
        got, wanted = float(traced(numbers)), float(apply(list(numbers)))
    except InputError as error:
        raise InputError(f'constraint "{limit.name}": {error}') from None
    except Exception as error:
        cause = str(error).strip().splitlines()[-1][-160:] if str(error).strip() else type(error).__name__
        raise InputError(f'the function of constraint "{limit.name}" can\'t be traced ({cause}). {advice}') from None
    if not (math.isclose(got, wanted, rel_tol=1e-9, abs_tol=1e-300) or (math.isnan(got) and math.isnan(wanted))):
        raise InputError(f'the function of constraint "{limit.name}" gives another value when traced. {advice}')
    return traced
