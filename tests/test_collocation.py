"""The transcription, the two forms of the NLP, and the search around them."""

import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from support import BACKENDS, GROUPS, MARKET, case, problem

import bassopt as bo
from bassopt.formulations.networks.bass import InfiniteComplete
from bassopt.nlp import full, symbolic
from bassopt.nlp.flows import marching, triangular
from bassopt.nlp.ledger import ledger_of
from bassopt.nlp.mesh import DEGREE, Mesh
from bassopt.nlp.shelf import Shelf
from bassopt.nlp.system import System
from bassopt.nlp.transcription import Transcription
from bassopt.solvers import collocation
from bassopt.solvers.collocation import review, staging

T = np.linspace(0, 20, 21)
DIRECTED = nx.gnm_random_graph(9, 24, seed=2, directed=True)
LABELS = {node: ["one", "two"][node % 2] for node in DIRECTED}
MESSAGES = bo.Graph(DIRECTED, model="message-passing", segments=LABELS, adopters=[3])


def test_the_error_at_the_edges_falls_at_the_order_of_radau():
    system = System(problem(market=MARKET.replace(q0=0.5)))
    exact = (1 - math.exp(-0.51 * 10)) / (1 + 50 * math.exp(-0.51 * 10))
    meshes = [Mesh(np.linspace(0, 10, count + 1)) for count in (3, 6)]
    errors = [abs(system.run(mesh, np.zeros((len(mesh), DEGREE, 2))).orbit.final.item() - exact) for mesh in meshes]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2 * DEGREE - 1, abs=1)


@pytest.mark.parametrize(
    "keys",
    [
        {"network": bo.Line()},
        {"network": bo.Complete(8), "segments": GROUPS},
        {"network": bo.RandomGraph(mean_degree=3)},
        {"network": MESSAGES},
        {"network": bo.Ring(20), "draws": {"p0": [0.01, 0.03], "size": [1, 2]}},
    ],
    ids=["newton", "triangular", "iterated", "message passing", "draws"],
)
def test_the_discrete_adjoint_matches_finite_differences(keys):
    # The last interval is long enough to be taken implicitly.
    system, mesh, rng = System(problem(**keys)), Mesh(np.array([0, 2, 4, 7, 10, 20.0])), np.random.default_rng(0)
    effort, direction = rng.uniform(1, 3, (2, len(mesh), DEGREE, 2))
    run = system.run(mesh, effort)
    seed = rng.normal(size=run.totals.shape)
    up, down = ((seed * system.run(mesh, effort + h * direction).totals).sum() for h in (1e-4, -1e-4))
    assert (run.adjoint(seed)[0] * direction).sum() == pytest.approx((up - down) / 2e-4, rel=1e-6)


def test_a_marched_pass_of_the_master_equations_equals_a_whole_one(monkeypatch):
    plan = bo.solve(problem(network=bo.Complete(60)))
    states, costates = plan.state(T), plan.costate(T)
    monkeypatch.setattr(triangular, "WHOLE_PASS", 0)
    assert plan.state(T) == pytest.approx(states, abs=1e-12)
    assert plan.costate(T) == pytest.approx(costates, abs=1e-9)


def test_checkpoints_give_the_same_costates_within_their_memory(monkeypatch):
    plan = collocation.solve(problem(network=bo.Graph(nx.karate_club_graph())))
    states, costates = plan.state(T), plan.costate(T)
    monkeypatch.setattr(marching, "STAGE_BYTES", 1)
    monkeypatch.setattr(marching, "CHECKPOINT_BYTES", 3 * states[0].nbytes)
    assert plan.state(T) == pytest.approx(states, abs=1e-9)
    assert plan.costate(T) == pytest.approx(costates, abs=1e-8)
    mesh = Mesh(np.linspace(0, 20, 41))
    (march,) = System(plan.problem).run(mesh, mesh.sample(plan.schedule)).orbit.marches
    assert (len(march._stages), len(march._starts)) == (0, 3)


def test_a_costate_is_the_derivative_of_the_remaining_profit():
    plan, step = bo.solve(problem(market=MARKET.replace(adopted=0.2))), 1e-5
    up, down = (
        collocation.follow(plan.problem.assign({"market.adopted": 0.2 + h}), plan.schedule) for h in (step, -step)
    )
    assert plan.costate(0)[0] == pytest.approx((up.profit - down.profit) / (2 * step), rel=1e-4)
    assert plan.costate(20)[0] == pytest.approx(0, abs=0.02)


def test_other_market_numbers_reuse_the_built_nlp(monkeypatch):
    first = bo.solve(problem())
    monkeypatch.setattr(full, "_assemble", None)
    assert bo.solve(problem(20.01, market=MARKET.replace(margin=1001, adopted=1e-4)), guess=first).profit > first.profit


def test_both_optima_are_found_and_the_better_is_returned():
    push, stay = bo.solve(case("core-big-push")), bo.solve(case("core-stay-out"))
    assert push.optima == pytest.approx((142.86, 1.95), abs=0.01)
    assert "more than one local optimum" in push.warnings[0]
    assert stay.spent < 1
    assert bo.solve(push.problem, guess=stay).profit == pytest.approx(push.profit, rel=1e-7)
    assert bo.solve(stay.problem, guess=push).profit == pytest.approx(stay.profit, rel=1e-7)


def test_separate_regions_each_get_their_own_best_optimum():
    """One region is worth the push. The other has a large optimum too, but a worse one than staying out."""
    push = case("core-big-push")
    regions = [bo.Segment("push", share=0.5), bo.Segment("stay", share=0.5, bq=0.083)]
    alone = [bo.solve(push.assign({"market.bq": bq})) for bq in (0.1, 0.083)]
    assert alone[1].spent < 5 and len(alone[1].optima) == 2
    plan = bo.solve(
        push.replace(segments=regions, network=bo.Complete(within=1), promotion=bo.Promotion(targeted=True))
    )
    assert plan.profit == pytest.approx((alone[0].profit + alone[1].profit) / 2, rel=1e-7)


def test_a_guess_from_another_horizon_does_no_harm():
    assert bo.solve(problem(math.inf), guess=bo.solve(problem())).profit == pytest.approx(861.5365665, rel=1e-8)


def test_an_iteration_limit_is_an_error_never_a_plan():
    with pytest.raises(bo.ConvergenceError, match="limit of 1 iteration"):
        bo.solve(problem(), max_iterations=1)


@pytest.mark.parametrize("horizon", [20, math.inf])
@pytest.mark.parametrize(
    ("changes", "idle"),
    [({"margin": 0}, "pq"), ({"bp": 0}, "p"), ({"bq": 0}, "q"), ({"p0": 0, "bp": 0}, "pq"), ({"p0": 0}, "")],
    ids=str,
)
def test_nothing_is_spent_where_it_buys_nothing(changes, idle, horizon):
    plan = bo.solve(problem(horizon, market=MARKET.replace(**changes)))
    assert [channel for channel, rate in plan.spend(T).items() if not rate.any()] == list(idle)
    assert (plan.gain is None) == (plan.baseline == 0) == ("margin" in changes or "p0" in changes)
    assert bo.verify(plan).passed


def test_a_plan_answers_for_any_time_in_its_horizon_and_no_other():
    plan = bo.solve(problem(math.inf))
    assert plan.spend(1e4) == {"p": 0, "q": 0}
    assert plan.adoption(1e4) == pytest.approx(1)
    # The paper's asymptote: Ψ → -γ exp(-θ t) (p0 + q0) / (θ + p0 + q0).
    assert plan.costate(300)[0] == pytest.approx(-1000 * math.exp(-3) * 0.11 / 0.12, rel=1e-4)
    assert plan.state(np.zeros((2, 3))).shape == (2, 3, 1)
    with pytest.raises(bo.InputError, match="t is -1"):
        plan.adoption([0, -1])


def test_later_sales_take_most_of_a_short_horizons_gain_back():
    plan = bo.solve(problem())
    endless = collocation.follow(problem(math.inf), plan.schedule).profit
    assert plan.gain_with_later_sales == pytest.approx(endless / 793.9817533 - 1, rel=1e-6)
    assert plan.gain_with_later_sales < plan.gain / 10


def test_verification_catches_a_wrong_sign_in_a_formulation(monkeypatch):
    def wrong(self, point, p, q):
        _, (waiting,), (exposed,) = self.aggregates(point)
        return [p[0] * waiting - 0.1 * q[0] * exposed]

    monkeypatch.setattr(symbolic, "_MODELS", Shelf(1))
    monkeypatch.setattr(InfiniteComplete, "dynamics", wrong)
    assert not bo.verify(bo.solve(problem())).passed


def test_verification_catches_a_coarse_mesh(monkeypatch):
    monkeypatch.setattr(staging.Stager, "mesh_for", lambda self, schedule: Mesh(np.array([0, 10, 20.0])))
    monkeypatch.setattr(review.Review, "errors", np.zeros(2))
    plan = bo.solve(problem())
    assert plan.profit == pytest.approx(820.1145473, rel=1e-4)
    assert not bo.verify(plan).passed


def test_revenue_by_parts_is_revenue():
    plan = bo.solve(problem())
    mesh = Mesh(plan.course.adoption.edges)
    transcription = Transcription(System(plan.problem), ledger_of(plan.problem), mesh, 20)
    run = transcription.system.run(mesh, mesh.sample(plan.schedule))
    direct = (mesh.weights * np.exp(-0.01 * mesh.times) * 1000 * run.sales[..., 0]).sum() - plan.course.cost
    assert (transcription.objective * transcription.entries(run)).sum() == pytest.approx(direct, rel=1e-9)


def test_without_cyipopt_the_error_gives_the_install_steps(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(bo.InputError, match=r"apt-get install coinor-libipopt-dev.*pip install"):
        bo.solve(problem(), backend="cyipopt")


def test_ctrl_c_inside_ipopt_reaches_the_caller():
    script = """
import os, signal, casadi, bassopt as bo
from bassopt.nlp.condensed import CondensedForm
signal.signal(signal.SIGINT, signal.default_int_handler)
original = CondensedForm._gradient
CondensedForm._gradient = lambda self, x: (os.kill(os.getpid(), signal.SIGINT), original(self, x))[1]
market = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01)
try:
    bo.solve(bo.Problem(market=market, horizon=20, draws={"p0": [0.01, 0.02]}))
except KeyboardInterrupt:
    print("interrupted")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "interrupted\n"


@pytest.mark.parametrize("backend", BACKENDS[1:])
@pytest.mark.parametrize("callback", ["hessian", "hessianstructure"])
def test_ctrl_c_inside_cyipopt_reaches_the_caller(backend, callback):
    script = f"""
import signal, bassopt as bo
from bassopt.solvers.ipopt.with_cyipopt import _ExactCallbacks
signal.signal(signal.SIGINT, signal.default_int_handler)
original = _ExactCallbacks.{callback}
_ExactCallbacks.{callback} = lambda *given: (signal.raise_signal(signal.SIGINT), original(*given))[1]
market = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01)
limit = bo.Integral("ads", lambda v: v.spend["p"], max=8)
try:
    bo.solve(bo.Problem(market=market, horizon=20, constraints=[limit]), backend="{backend}")
except KeyboardInterrupt:
    print("interrupted")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "interrupted\n"
