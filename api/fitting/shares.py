"""Each step's sales as a share of the market, from launch, under rates that are constant within a step."""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Market, Network, Problem, Schedule


def bass_shares(p: Array, q: Array) -> Array:
    """The shares [..., step] on the infinite complete network, given each step's rates times its length.

    The odds `w = f / (1 - f)` obey the linear equation `w' = (p + q) w + p`. With `E = exp(-∫ (p + q))`, that gives
    `w = G / E` where `G = ∫ p E`. The difference of `f = G / (E + G)` is written with positive terms alone.
    """
    rate = p + q + 1e-300
    fading = -np.expm1(-rate)
    elapsed = np.cumsum(rate, axis=-1)
    before, after = np.exp(np.maximum(rate - elapsed, -300)), np.exp(np.maximum(-elapsed, -300))
    added = p * (fading / rate) * before
    gathered = np.cumsum(added, axis=-1)
    earlier = gathered - added
    return np.asarray(before / (before + earlier) * (added + earlier * fading) / (after + gathered))


def network_shares(network: Network, p: Array, q: Array, lengths: Array) -> Array:
    """The shares [step] on any network, under these rates in steps of these lengths."""
    from bassopt.solvers.collocation import follow

    edges, rates = np.append(0.0, lengths.cumsum()), np.maximum(np.column_stack([p, q]), 0.0)
    # What the rates never fall below is the market's own, and each effort is the rest of one.
    p0, q0 = least = rates.min(axis=0)
    problem = Problem(market=Market(p0=p0, q0=q0, bp=1, bq=1, margin=1, discount=0), network=network, horizon=edges[-1])
    schedule = Schedule.steps(edges, rates - least) if (rates > least).any() else Schedule.idle(2, edges[-1])
    return np.asarray(np.diff(follow(problem, schedule).adoption(edges).sum(axis=-1)))
