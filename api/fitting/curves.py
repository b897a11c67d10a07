"""Each period's sales as a share of the market, from launch, under rates that are constant within a period."""

from collections.abc import Mapping

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Market, Network, Problem, Schedule
from bassopt.formulations.problem.market import COEFFICIENTS


def bass_shares(p: Array, q: Array) -> Array:
    """The shares [..., period] on the infinite complete network, given each period's rates times its length.

    The odds `w = f / (1 - f)` obey the linear equation `w' = (p + q) w + p`. With `E = exp(-∫ (p + q))`, that gives
    `w = G / E` where `G = ∫ p E`. The difference of `f = G / (E + G)` is written with positive terms alone.
    """
    rate = np.maximum(p + q, 1e-300)
    fading = -np.expm1(-rate)
    elapsed = np.cumsum(rate, axis=-1)
    before, after = np.exp(np.maximum(rate - elapsed, -300)), np.exp(np.maximum(-elapsed, -300))
    added = p * (fading / rate) * before
    gathered = np.cumsum(added, axis=-1)
    earlier = gathered - added
    return np.asarray(before / (before + earlier) * (added + earlier * fading) / (after + gathered))


def network_shares(network: Network, coefficients: Mapping[str, float], efforts: Array, lengths: Array) -> Array:
    """The shares [period] on any network, under the efforts [period, channel], in periods of these lengths."""
    from bassopt.solvers.collocation import follow

    edges = np.append(0.0, lengths.cumsum())
    market = Market(margin=1, discount=0, **{name: coefficients[name] for name in COEFFICIENTS})
    problem = Problem(market=market, network=network, horizon=edges[-1])
    schedule = Schedule.steps(edges, efforts) if efforts.any() else Schedule.idle(2, edges[-1])
    return np.asarray(np.diff(follow(problem, schedule).adoption(edges).sum(axis=-1)))
