"""Policies: against reference values, simulation, the open-loop plan and brute force."""

import json
import math
from functools import cache

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize
from support import CASES, EXPECTED, GROUPS, MARKET, case, problem

import bassopt as bo
from bassopt.cli import main
from bassopt.solvers.feedback import global_profit, who
from bassopt.solvers.feedback.maximizer import Bounds, best_level, bind
from bassopt.solvers.feedback.stepping import integrate

PAW = nx.Graph([("a", "b"), ("b", "c"), ("c", "a"), ("c", "$d^$"), ("$d^$", "e")])
LIMITS = [
    bo.SpendRate("cap", max=30),
    bo.SpendRate("ads", max=12, channels="p"),
    bo.SpendRate("floor", min=20, during=(2, 9)),
]
SCENARIOS = {
    "graph": {"network": bo.Graph(PAW)},
    "named adopters": {"network": bo.Graph(PAW, adopters=["a"]), "promotion": bo.Promotion(cost="per-contact")},
    "ring for ever": {"network": bo.Ring(4), "horizon": math.inf, "promotion": bo.Promotion(response="log")},
    "campaign": {"network": bo.Ring(4), "horizon": math.inf, "promotion": bo.Promotion(response="root", k=3, until=6)},
    "segments": {
        "network": bo.Complete(6),
        "market": MARKET.replace(adopted=0.1, size=40),
        "segments": GROUPS,
        "promotion": bo.Promotion(targeted=True),
        "spillovers": [bo.Spillover("one", "two", bp=0.005)],
    },
    "history": {"network": bo.Ring(5), "market": MARKET.replace(adopted=0.3), "history": bo.History(8, seeded=0.1)},
    "limits": {"network": bo.Graph(PAW), "constraints": LIMITS},
}


@cache
def policy_of(name, observe):
    return bo.feedback(problem(**SCENARIOS[name]), observe)


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("feedback-")])
def test_reference_cases(name):
    policy = bo.feedback(case(name), "who")
    assert policy.profit == pytest.approx(EXPECTED[name]["feedback_profit"], rel=1e-7)
    assert policy.open_loop_profit == pytest.approx(EXPECTED[name]["profit"], rel=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "core-big-push",
        "core-stay-out",
        "core-campaign",
        "core-no-innovators",
        "limit-rate",
        "paper-log",
        "paper-per-contact-T40",
        "paper-root-3",
    ],
)
def test_the_hjb_equation_finds_the_global_optimum(name):
    assert global_profit(case(name)) == pytest.approx(EXPECTED[name]["profit"], rel=5e-7)


@pytest.mark.parametrize(
    ("rates", "horizon", "promotion"),
    [
        ({"p0": 0.001, "bp": 0}, 0.2, {"cost": "per-contact"}),
        ({"p0": 7.046e-6, "q0": 0.20128, "bp": 2.314e-4, "bq": 0.071707}, 11.5924, {"response": "log"}),
    ],
    ids=["cheap first contacts", "coarse grids that agree by chance"],
)
def test_the_hjb_equation_resolves_a_sharp_take_off(rates, horizon, promotion):
    policy = bo.feedback(problem(horizon, market=MARKET.replace(**rates), promotion=bo.Promotion(**promotion)))
    assert policy.profit == pytest.approx(policy.open_loop_profit, rel=2e-6)


def test_a_value_that_is_flat_to_rounding_still_settles():
    scenario = problem(300, market=MARKET.replace(p0=1e-8, discount=0), constraints=LIMITS[1:2])
    assert 999.99 < global_profit(scenario) < 1000


def test_on_the_infinite_network_the_policy_follows_the_plan():
    policy = bo.feedback(problem(market=MARKET.replace(adopted=0.05)))
    plan = policy.open_loop
    assert policy.agrees and "agrees" in str(policy)
    for t in (0, 3, 11):
        assert policy.spend(t, plan.adoption(t)) == pytest.approx(plan.spend(t), rel=2e-3)
    with pytest.raises(bo.InputError, match=r"from 0\.05 to 1"):
        policy.spend(1, 0.01)


@pytest.mark.parametrize("name", SCENARIOS)
def test_seeing_more_earns_more(name):
    count, full = policy_of(name, "count"), policy_of(name, "who")
    assert count.open_loop_profit < count.profit < full.profit
    assert full.is_global and not count.is_global and "local" in str(count)


@pytest.mark.parametrize("observe", ["count", "who"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_simulated_profit_is_the_value(name, observe):
    policy = policy_of(name, observe)
    simulation = bo.simulate(policy, runs=20_000)
    assert simulation.standard_error < 0.005 * policy.profit
    assert simulation.profit == pytest.approx(policy.profit, abs=4 * simulation.standard_error)


def test_on_a_complete_graph_the_count_says_all():
    graph, birth = problem(network=bo.Graph(nx.complete_graph(5))), bo.feedback(problem(network=bo.Complete(5)))
    for observe in ("count", "who"):
        policy = bo.feedback(graph, observe)
        assert policy.profit == pytest.approx(birth.profit, rel=1e-6)
        assert policy.spend(4, [1, 3]) == pytest.approx(birth.spend(4, 2), rel=5e-3)


def test_the_advantage_vanishes_as_the_network_grows():
    advantages = [bo.feedback(problem(network=bo.Complete(nodes))).advantage for nodes in (3, 30, 300)]
    assert advantages[0] > 0.2 and 0 < advantages[2] < advantages[1] / 5 < advantages[0] / 25
    assert who.solve(problem(network=bo.Complete(3000)))[0] == pytest.approx(
        EXPECTED["paper-infinite-T20"]["profit"], rel=1e-5
    )


def test_the_open_loop_profit_is_exact_where_the_scenario_asks_for_message_passing():
    policy = bo.feedback(problem(network=bo.Graph(PAW, model="message-passing")), "who")
    assert policy.open_loop_profit == pytest.approx(policy_of("graph", "who").open_loop_profit)


@pytest.mark.parametrize("observe", ["count", "who"])
def test_limits_hold_in_every_state(observe):
    table = policy_of("limits", observe).table(periods=20)
    total, floored = table.p + table.q, (table.start >= 2) & (table.end <= 9)
    assert total.max() == pytest.approx(30) and table.p.max() == pytest.approx(12)
    assert total[floored].min() == pytest.approx(20)
    assert total[~floored].min() == 0


def test_a_cap_holds_on_the_contacts_of_every_state():
    scenario = problem(
        network=bo.Graph(PAW), promotion=bo.Promotion(cost="per-contact"), constraints=[bo.SpendRate("cap", max=3)]
    )
    full, count = bo.feedback(scenario, "who"), bo.feedback(scenario)
    # The hub reaches half of a, of b and of d, and four of the five have yet to adopt.
    contacts = {"p": 4 / 5, "q": 1.5 / 5}
    assert sum(full.spend(5, ["c"]).values()) == pytest.approx(3)
    assert sum(level * contacts[name] for name, level in count.level(5, 1).items()) <= 3 + 1e-6
    assert "every state" in count.warnings[0]
    with pytest.raises(bo.InputError, match="level"):
        count.spend(5, 1)


def test_nothing_is_spent_after_the_campaign():
    spend = policy_of("campaign", "count").spend([5.9, 6.1, 1e6], 1)["q"]
    assert spend[0] > 1 and not spend[1:].any()


@pytest.mark.parametrize("root", [0.0, 1.5, 2.0, 4.0])
@pytest.mark.parametrize("seed", range(5))
def test_the_maximizer_matches_a_general_solver(root, seed):
    rng = np.random.default_rng(seed)
    gain, price = rng.uniform(0.5, 8, 4), rng.uniform(0.3, 1, 4)
    weight, sign = price * np.array([[1, 1, 1, 1], [1, 1, 0, 0], [0, 1, 0, 1]]), np.array([1.0, 1.0, -1.0])
    bound = rng.uniform([4, 1, 2], [9, 3, 4])

    def loss(level):
        return price @ level - gain @ (level ** (1 / root) if root else np.log1p(level))

    limits = {"type": "ineq", "fun": lambda level: sign * (bound - weight @ level)}
    best = minimize(loss, np.ones(4), bounds=[(1e-12, None)] * 4, constraints=limits, tol=1e-13)
    moved = price.copy()
    assert bind(Bounds(weight[None], bound, sign, np.ones(4)), 0, root, gain.copy(), moved, np.zeros(3))
    assert [best_level(*pair, root)[0] for pair in zip(gain, moved, strict=True)] == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("stiffness", [1.0, 1e6])
def test_the_integrator_is_of_fourth_order_and_stable(stiffness):
    def solve(t, known, h, y, slope):
        y[:] = (known + h * (stiffness * math.cos(t) - math.sin(t))) / (1 + h * stiffness)
        slope[:] = stiffness * (math.cos(t) - y) - math.sin(t)
        return True

    coarse, fine = (list(integrate(solve, np.ones(1), 0.0, 5.0, tolerance, 1.0)) for tolerance in (1e-6, 1e-10))
    assert max(abs(y[0] - math.cos(t)) for t, y in fine) < 1e-8
    assert len(coarse) < 100 and (stiffness > 1 or len(fine) < 11 * len(coarse))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network": bo.Complete(10_001)}, "10,000 nodes.*replan"),
        ({"network": bo.Graph(nx.karate_club_graph())}, "16 nodes.*replan"),
        ({"network": bo.Complete(600), "segments": GROUPS}, "65,536 states.*replan"),
        ({"network": bo.Line()}, "replan"),
        ({"segments": GROUPS}, "one segment"),
        ({"promotion": bo.Promotion(periods=4)}, "periods"),
        ({"constraints": [bo.Budget("total", max=5)]}, '"total"'),
        ({"draws": {"p0": [0.01, 0.02]}}, "draws"),
        ({**SCENARIOS["segments"], "promotion": bo.Promotion(targeted=True, cost="per-contact")}, "spills over"),
    ],
)
def test_what_has_no_method_is_refused(keys, message):
    with pytest.raises(bo.InputError, match=message):
        bo.feedback(problem(**keys))


@pytest.mark.parametrize(
    ("name", "observe", "t", "seen", "message"),
    [
        ("graph", "count", 21, 1, "t is 21"),
        ("graph", "count", math.nan, 1, "t is nan"),
        ("graph", "count", 1, 6, "is 6.*0 to 5"),
        ("graph", "count", 1, 1.5, "is 1.5"),
        ("named adopters", "count", 1, 0, "is 0.*1 to 5"),
        ("graph", "who", 1, 2, "list of nodes"),
        ("graph", "who", 1, ["z"], '"z"'),
        ("segments", "who", 1, {"one": 4, "two": 0}, '"one" is 4'),
        ("segments", "who", 1, {"three": 1}, '"three"'),
        ("segments", "who", 1, 2, "each of one, two"),
    ],
)
def test_an_impossible_state_or_time_is_named(name, observe, t, seen, message):
    with pytest.raises(bo.InputError, match=message):
        policy_of(name, observe).level(t, seen)


def test_the_table_says_what_the_policy_does():
    policy = policy_of("graph", "who")
    row = policy.table(periods=4).query("adopters == 'b, e' and start == 5").iloc[0]
    assert (row["count"], row.p, row.q) == pytest.approx((2, *policy.spend(7.5, {"e", "b"}).values()))
    policy = policy_of("segments", "who")
    row = policy.table(periods=1).set_index(["count:one", "count:two"]).loc[2, 1]
    assert row["q:two"] == pytest.approx(policy.spend(10, {"two": 1, "one": 2})["q:two"])
    assert [ax.get_title("left") for ax in policy.plot(Figure().subplots(1, 2))] == ["Advertising", "Word of mouth"]


@pytest.mark.usefixtures("unrendered")
def test_the_command(tmp_path, capsys):
    assert main(["feedback", str(CASES / "feedback-complete-3.toml"), "--json", "--out", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["profit"], result["open_loop_profit"]) == pytest.approx((747.65098, 604.44418))
    assert (tmp_path / "policy.csv").read_text(encoding="utf-8-sig").startswith("start,end,count,p,q")
    assert main(["feedback", str(CASES / "feedback-complete-3.toml"), "--observe", "whom"]) == 2
    assert 'Did you mean "who"' in capsys.readouterr().err
