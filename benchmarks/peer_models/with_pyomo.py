"""Pyomo.DAE with Radau collocation. Its Integral is a trapezoid rule, so the profit so far is one more state."""

import shutil
import tempfile
from pathlib import Path

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from peer_models import HORIZON, Market, Setting, ever_finer, guess, slope

LADDERS = ever_finer(6, 8, 9, 10)
SETTINGS = {None: Setting(3, 6, 3e-3), 100: Setting(2, 9, 3e-3)}


def build(market: Market, size: int, setting: Setting) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.t, m.i = ContinuousSet(bounds=(0, HORIZON)), pyo.RangeSet(0, size - 1)
    m.state = pyo.Var(m.i, m.t, initialize=lambda m, i, t: guess(i + 1, t))
    m.earned = pyo.Var(m.t, initialize=0)
    m.u, m.v = (pyo.Var(m.t, within=pyo.NonNegativeReals, initialize=1) for _ in range(2))
    m.slope, m.earning = DerivativeVar(m.state, wrt=m.t), DerivativeVar(m.earned)
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=setting.intervals, ncp=setting.degree, scheme="LAGRANGE-RADAU")

    m.dynamics = pyo.ConstraintList()
    for t in list(m.t)[1:]:
        state = [m.state[i, t] for i in m.i]
        p, q = market.p0 + market.bp * m.u[t], market.q0 + market.bq * m.v[t]
        for i in m.i:
            m.dynamics.add(m.slope[i, t] == slope(state, i, p, q))
        m.dynamics.add(m.earning[t] == pyo.exp(-market.discount * t) * market.flow(state[0], m.u[t], m.v[t]))
    m.state[:, 0].fix(1)
    m.earned[0].fix(0)
    m.loss = pyo.Objective(expr=-m.earned[HORIZON] - market.reward(m.state[0, HORIZON]))
    return m


def by_executable(model: pyo.ConcreteModel, setting: Setting) -> float:
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(model, options=setting.ipopt))
    return pyo.value(model.loss)


def by_casadi(model: pyo.ConcreteModel, setting: Setting) -> float:
    """pip installs no IPOPT executable, but the IPOPT in CasADi's wheel can take the same .nl file."""
    import casadi as ca

    nlp = ca.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "model.nl"))
        model.write(file)
        nlp.import_nl(file)
    options = {"expand": True, "print_time": False, "error_on_fail": True, "ipopt": setting.ipopt}
    solver = ca.nlpsol("solver", "ipopt", nlp, options)
    return float(solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)["f"])


EXECUTABLE = shutil.which("ipopt") is not None


def profit(market: Market, nodes: int | None, setting: Setting) -> float:
    minimize = by_executable if EXECUTABLE else by_casadi
    return -minimize(build(market, nodes or 1, setting), setting)
