"""The transcription, and the search around it."""

import math

import networkx as nx
import numpy as np
import pytest
from support import GROUPS, MARKET, case, problem

import bassopt as bo
from bassopt.formulations.networks.bass import InfiniteComplete
from bassopt.formulations.networks.stand_in import StandIn
from bassopt.nlp import assembly, dynamics, model
from bassopt.nlp.cache import LRUCache
from bassopt.nlp.flows import StepError, marching, triangular
from bassopt.nlp.forms import system_for
from bassopt.nlp.mesh import DEGREE, Mesh
from bassopt.nlp.network import Network
from bassopt.nlp.system import FullSystem
from bassopt.nlp.transcription import Transcription
from bassopt.solvers import collocation

T = np.linspace(0, 20, 21)
DIRECTED = nx.gnm_random_graph(9, 24, seed=2, directed=True)
LABELS = {node: ["one", "two"][node % 2] for node in DIRECTED}
MESSAGES = bo.Graph(DIRECTED, model="message-passing", segments=LABELS, adopters=[3])


def test_the_error_at_the_edges_falls_at_the_order_of_radau():
    system = FullSystem(Network(problem(market=MARKET.replace(q0=0.5))))
    exact = (1 - math.exp(-0.51 * 10)) / (1 + 50 * math.exp(-0.51 * 10))
    meshes = [Mesh(np.linspace(0, 10, count + 1)) for count in (3, 6)]
    errors = [abs(system.run(mesh, np.zeros((len(mesh), DEGREE, 2))).states[-1, -1, 0] - exact) for mesh in meshes]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2 * DEGREE - 1, abs=1)


@pytest.mark.parametrize(
    "keys",
    [
        {"network": bo.Line()},
        {"network": bo.Complete(8), "segments": GROUPS},
        {"network": bo.RandomGraph(mean_degree=3)},
        {"network": MESSAGES},
        {"network": bo.Ring(20), "draws": {"p0": [0.01, 0.03], "bq": [0.1, 0.2], "size": [1, 2]}},
        {"network": bo.Complete(20), "promotion": bo.Promotion(cost="per-contact")},
    ],
    ids=["newton", "triangular", "iterated", "message passing", "draws", "per contact"],
)
def test_the_discrete_adjoint_matches_finite_differences(keys):
    # The last interval is long enough to be taken implicitly.
    network, mesh, rng = Network(problem(**keys)), Mesh(np.array([0, 2, 4, 7, 10, 20.0])), np.random.default_rng(0)
    system = system_for(network, "auto", network.problem.rate_map.shares)
    effort, direction = rng.uniform(1, 3, (2, len(mesh), DEGREE, 2))
    weights = system.widened(rng.normal(size=(*mesh.times.shape, system.campaign.outputs.size)))
    adjoint = system.adjoint(system.run(mesh, effort), weights)
    gradient = adjoint.by_effort + adjoint.by_level * system.campaign.slope(effort)
    up, down = ((weights * system.run(mesh, effort + h * direction).outputs).sum() for h in (1e-4, -1e-4))
    assert (gradient * direction).sum() == pytest.approx((up - down) / 2e-4, rel=1e-6)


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
    network = Network(plan.problem)
    (march,) = network.run(mesh, network.rates(mesh.sample(plan.schedule))).states.marches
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
    monkeypatch.setattr(assembly, "_functions", None)
    assert bo.solve(problem(20.01, market=MARKET.replace(margin=1001, adopted=1e-4)), guess=first).profit > first.profit


def test_both_optima_are_found_and_the_better_is_returned():
    push, stay = bo.solve(case("core-big-push")), bo.solve(case("core-stay-out"))
    assert push.optima == pytest.approx((142.86, 1.95), abs=0.01)
    assert "more than one local optimum" in push.stored_warnings[0]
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

    monkeypatch.setattr(model, "_MODELS", LRUCache(1))
    monkeypatch.setattr(dynamics, "_NETWORKS", LRUCache(1))
    monkeypatch.setattr(InfiniteComplete, "dynamics", wrong)
    assert not bo.verify(bo.solve(problem())).passed


def test_verification_catches_a_coarse_mesh():
    plan = bo.solve(problem(), mesh=2)
    assert plan.profit == pytest.approx(820.1145473, rel=1e-4)
    assert not bo.verify(plan).passed


def test_revenue_by_parts_is_revenue():
    plan = bo.solve(problem())
    mesh = Mesh(plan.course.adoption.edges)
    transcription = Transcription(FullSystem(Network(plan.problem)), mesh, 20)
    run = transcription.system.run(mesh, mesh.sample(plan.schedule))
    direct = (mesh.weights * np.exp(-0.01 * mesh.times) * 1000 * run.path.sales[..., 0]).sum() - plan.course.cost
    assert (transcription.profit * run.outputs).sum() == pytest.approx(direct, rel=1e-9)


def test_a_stand_in_that_overflows_asks_for_a_shorter_interval(monkeypatch):
    system, mesh = system_for(Network(problem(network=bo.Ring(14)))), Mesh(np.linspace(0, 20, 6))
    follow = StandIn.following

    def swinging(*given):
        states, constants = follow(*given)
        states[3, 1] = -2000
        return states, constants

    monkeypatch.setattr(StandIn, "following", swinging)
    with pytest.raises(StepError) as raised:
        system.run(mesh, np.ones((5, DEGREE, 2)))
    assert raised.value.interval == 3
