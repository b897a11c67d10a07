"""CasADi's Opti: Radau collocation, written in whole matrices with a column for each collocation point."""

import casadi as ca
import numpy as np

from peer_models import HORIZON, Market, Setting, ever_finer, guess

LADDERS = ever_finer(3, 4, 5, 6, 7, 8, 9)
SETTINGS = {None: Setting(3, 6, 3e-3), 100: Setting(2, 9, 1e-3)}


def radau(intervals: int, degree: int) -> tuple[np.ndarray, np.ndarray, ca.DM]:
    """The points, their weights, and the matrix that takes the start and the values at the points to derivatives."""
    step, points = HORIZON / intervals, ca.collocation_points(degree, "radau")
    block, _, weights = ca.collocation_coeff(points)
    derivative = ca.DM(intervals * degree + 1, intervals * degree)
    for first in range(0, intervals * degree, degree):
        derivative[first : first + degree + 1, first : first + degree] = block / step
    t = step * np.add.outer(np.arange(intervals), points).ravel()
    return t, step * np.tile(weights.full().ravel(), intervals), derivative


def dynamics(state: ca.MX, p: ca.MX, q: ca.MX) -> ca.MX:
    nodes, points = state.shape
    if nodes == 1:
        return -(p + q * (1 - state)) * state
    n = np.arange(1.0, nodes + 1)
    larger = ca.vertcat(state[1:, :], ca.MX(1, points))
    return -(ca.DM(n) @ p) * state - (ca.DM(n * (nodes - n) / (nodes - 1)) @ q) * (state - larger)


def profit(market: Market, nodes: int | None, setting: Setting) -> float:
    size = nodes or 1
    t, weights, derivative = radau(setting.intervals, setting.degree)
    opti = ca.Opti()
    state, effort = opti.variable(size, t.size), opti.variable(2, t.size)
    u, v = effort[0, :], effort[1, :]

    slopes = dynamics(state, market.p0 + market.bp * u, market.q0 + market.bq * v)
    opti.subject_to(ca.horzcat(ca.DM.ones(size), state) @ derivative == slopes)
    opti.subject_to(ca.vec(effort) >= 0)
    total = market.flow(state[0, :], u, v) @ (weights * np.exp(-market.discount * t)) + market.reward(state[0, -1])
    opti.minimize(-total)

    opti.set_initial(state, guess(np.arange(1, size + 1)[:, None], t))
    opti.set_initial(effort, 1)
    # Expanding to scalar expressions takes longer than it saves, on both networks.
    opti.solver("ipopt", {"detect_simple_bounds": True, "print_time": False}, setting.ipopt)
    return float(opti.solve().value(total))
