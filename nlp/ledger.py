"""The money and the constrained quantities at one time, as CasADi expressions.

The objective and every constraint are linear in these entries, whatever the network or the form of the NLP.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.campaign import values_of
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Limit, Problem
from bassopt.nlp.calling import Vectorized
from bassopt.nlp.shelf import Shelf

ADOPTION, SPEND, FIRST_LIMIT = 0, 1, 2


class Slopes(NamedTuple):
    """A gradient by the ledger's inputs, and the `entries` where it is taken, each [interval, node, ...]."""

    level: Array
    rates: Array
    totals: Array
    entries: Array


class Ledger:
    """`entries`: the market's adoption, the spend per consumer, and each limit's quantity before its discount.

    They are expressions in `t`, each channel's `level`, the `rates`, the network's `totals` and the `numbers`.
    """

    def __init__(self, problem: Problem) -> None:
        rates = problem.rates
        segments, channels = len(rates.segments), len(rates.channels)
        self.t, self.level = ca.SX.sym("t"), ca.SX.sym("level", channels)
        self.rates, self.totals = ca.SX.sym("rates", 2 * segments), ca.SX.sym("totals", 3 * segments)
        size, audience = ca.SX.sym("size"), ca.SX.sym("audience", channels)
        weights = [ca.SX.sym("weights", len(limit.weights)) for limit in problem.limits]
        self.numbers = ca.vertcat(size, audience, *weights)

        adoption, exposure = self.totals[:segments], self.totals[segments:]
        if problem.promotion.per_contact:
            contacts = ca.mtimes(ca.sparsify(ca.DM(rates.pays.reshape(-1, channels).T)), exposure)
            # An iterate that overshoots full adoption would otherwise be paid to spend, without bound.
            audience = ca.fabs(contacts)
        flows = self.rates * exposure
        quantities = {
            "spend": self.level * audience,
            "adoption": adoption,
            "sales": flows[:segments] + flows[segments:],
        }
        seen = ca.vertcat(self.t, ca.sum1(adoption), size * ca.sum1(flows), size * quantities["spend"])
        limits = [
            trace(limit, rates.channels)(seen) if limit.function else ca.dot(w, quantities[limit.quantity])
            for limit, w in zip(problem.limits, weights, strict=True)
        ]
        self.entries = ca.vertcat(ca.sum1(adoption), ca.sum1(quantities["spend"]), *limits)
        self._inputs = [self.level, self.rates, self.totals, self.t, self.numbers]
        self.function = ca.Function("ledger", self._inputs, [self.entries])

    @cached_property
    def values(self) -> Vectorized:
        return Vectorized.of(self._inputs, [self.entries])

    @cached_property
    def pullback(self) -> Vectorized:
        weights = ca.SX.sym("weights", self.entries.numel())
        total = ca.dot(weights, self.entries)
        return Vectorized.of(
            [*self._inputs, weights], [*(ca.gradient(total, symbol) for symbol in self._inputs[:3]), self.entries]
        )


_LEDGERS: Shelf[Ledger] = Shelf(32)


def ledger_of(problem: Problem) -> Ledger:
    if any(limit.function for limit in problem.limits):
        # A user's function may read values that have changed since it was last traced.
        fresh = Ledger(problem)
        return _LEDGERS.get(fresh.function.serialize(), lambda: fresh)
    quantities = tuple(limit.quantity for limit in problem.limits)
    return _LEDGERS.get((problem.rates.pays.shape, problem.promotion.cost, quantities), lambda: Ledger(problem))


def ledger_numbers(problem: Problem) -> Array:
    return np.concatenate([[problem.size], problem.rates.audience, *(limit.weights for limit in problem.limits)])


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
