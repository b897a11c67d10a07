"""A channel's stock under spend that is constant within each step. Its equation is linear, so this is exact."""

from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array


class Stocks(NamedTuple):
    """Their values [stock, edge] `at_edges`, and the constants [stock, half step] that stand for them `in_halves`."""

    at_edges: Array
    in_halves: Array


def stocks_of(steady: Array, decays: Array, lengths: Array) -> Stocks:
    """From 0, each stock heads for its `steady` effect [stock, step] at the rate of its decay.

    The two constants of a step are the stock's mean there, less and plus four times its first moment. Holding rates
    at them in turn is the commutator-free Magnus method, of order four, and no half-life is too short for it.
    """
    exponent = decays[:, None] * lengths
    closed = -np.expm1(-exponent)
    ends, kept, reach = steady * closed, 1 - closed, 1
    # end = kept * start + closed * steady for all steps at once: each pass doubles how far back a step has summed.
    while reach < len(lengths):
        ends[:, reach:] += kept[:, reach:] * ends[:, :-reach]
        kept[:, reach:] = kept[:, reach:] * kept[:, :-reach]
        reach *= 2
    at_edges = np.pad(ends, [(0, 0), (1, 0)])
    mean = closed / exponent
    moment = (mean - 1 + closed) / exponent - mean / 2
    gap = at_edges[:, :-1] - steady
    halves = np.stack([steady + gap * (mean - 4 * moment), steady + gap * (mean + 4 * moment)], axis=-1)
    return Stocks(at_edges, halves.reshape(len(decays), -1))
