"""SciPy's solve_bvp on Pontryagin's equations, with current-value costates μ and S' = -p A(S) - q B(S):

μ' = discount (μ + margin e_1) + (p A_S + q B_S)ᵀ μ,   μ(T) = -margin e_1,   u = -bp μ·A / 2,   v = -bq μ·B / 2
"""

from typing import Any

import numpy as np
from scipy.integrate import fixed_quad, solve_bvp

from peer_models import HORIZON, TOLERANCES, Market, Setting, guess

STEPS = (0.0, 0.2)
# Its polynomials are always cubic, and it adds intervals until the tolerance is met.
LADDERS = [[Setting(intervals, 3, tolerance) for tolerance in TOLERANCES] for intervals in (10, 20)]
SETTINGS = {None: Setting(20, 3, 1e-4), 100: Setting(10, 3, 1e-4)}


def extremal(market: Market, nodes: int | None, t: np.ndarray, y: np.ndarray, tolerance: float) -> tuple[Any, float]:
    """The solution from the guess `y`, and its profit."""
    size = nodes or 1
    n, first = np.arange(1.0, size + 1)[:, None], np.eye(size, 1)
    links = n * (size - n) / max(size - 1, 1)

    def efforts(y: np.ndarray) -> tuple[np.ndarray, ...]:
        """A, B, u and v. The costates are in units of the margin, so that one tolerance suits all of y."""
        state, costate = y[:size], market.margin * y[size:]
        a, b = n * state, links * (state - np.roll(state, -1, axis=0)) if nodes else state * (1 - state)
        return a, b, -market.bp * (costate * a).sum(axis=0) / 2, -market.bq * (costate * b).sum(axis=0) / 2

    def equations(t: np.ndarray, y: np.ndarray) -> np.ndarray:
        state, costate = y[:size], y[size:]
        a, b, u, v = efforts(y)
        p, q = market.p0 + market.bp * u, market.q0 + market.bq * v
        pull = links * costate - np.roll(links * costate, 1, axis=0) if nodes else (1 - 2 * state) * costate
        return np.vstack([-p * a - q * b, market.discount * (costate + first) + p * n * costate + q * pull])

    def boundaries(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.concatenate([start[:size] - 1, end[size:] + first[:, 0]])

    solution = solve_bvp(equations, boundaries, t, y, tol=tolerance, max_nodes=100)
    if not solution.success:
        raise RuntimeError(solution.message)

    def flow(t: np.ndarray) -> np.ndarray:
        y = solution.sol(t)
        return np.exp(-market.discount * t) * market.flow(y[0], *efforts(y)[2:])

    return solution, float(fixed_quad(flow, 0, HORIZON, n=60)[0] + market.reward(solution.y[0, -1]))


def profit(market: Market, nodes: int | None, setting: Setting) -> float:
    size, t = nodes or 1, np.linspace(0, HORIZON, setting.intervals + 1)
    y = np.vstack([guess(np.arange(1, size + 1)[:, None], t), -np.eye(size, 1) * np.ones_like(t)])
    # On a finite network Newton's method diverges from that guess, so the margin is raised in steps.
    for share in STEPS if nodes else ():
        easier, _ = extremal(market._replace(margin=share * market.margin), nodes, t, y, 0.1)
        t, y = easier.x, easier.y
    return extremal(market, nodes, t, y, setting.tolerance)[1]
