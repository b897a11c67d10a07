"""YAPSS on Radau points, with its automatic first and second derivatives."""

import numpy as np
import yapss
from yapss.math import exp

from peer_models import HORIZON, Market, Setting, ever_finer, guess, slope

LADDERS = ever_finer(6, 8, 10, 14, 18)
SETTINGS = {None: Setting(1, 14, 3e-3), 100: Setting(4, 8, 1e-3)}


def profit(market: Market, nodes: int | None, setting: Setting) -> float:
    size = nodes or 1

    def objective(arg: yapss.ObjectiveArg) -> None:
        phase = arg.phase[0]
        arg.objective = -phase.integral[0] - market.reward(phase.final_state[0])

    def continuous(arg: yapss.ContinuousArg) -> None:
        phase = arg.phase[0]
        state, (u, v) = list(phase.state), phase.control
        p, q = market.p0 + market.bp * u, market.q0 + market.bq * v
        phase.dynamics[:] = [slope(state, i, p, q) for i in range(size)]
        phase.integrand[0] = exp(-market.discount * phase.time) * market.flow(state[0], u, v)

    problem = yapss.Problem(name="promotion", nx=[size], nu=[2], nq=[1])
    problem.functions.objective, problem.functions.continuous = objective, continuous

    bounds = problem.bounds.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0.0
    bounds.final_time.lower = bounds.final_time.upper = HORIZON
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = 1.0
    bounds.control.lower[:] = 0.0

    start, t = problem.guess.phase[0], np.linspace(0, HORIZON, 41)
    start.time, start.state, start.control = t, guess(np.arange(1, size + 1)[:, None], t), np.ones((2, t.size))

    problem.spectral_method = "lgr"
    problem.mesh.phase[0].collocation_points = setting.intervals * (setting.degree,)
    problem.mesh.phase[0].fraction = setting.intervals * (1 / setting.intervals,)
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    for name, value in setting.ipopt.items():
        setattr(problem.ipopt_options, name, value)

    solution = problem.solve()
    if solution.nlp_info.ipopt_status != 0:
        raise RuntimeError(solution.nlp_info.ipopt_status_message)
    return -solution.objective
