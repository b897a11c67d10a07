"""The simulator against the exact equations, which it shares nothing with."""

import json
import math

import networkx as nx
import numpy as np
import pytest
from support import CASES, GROUPS, MARKET, problem

import bassopt as bo
from bassopt.cli import main
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.problem import Schedule
from bassopt.solvers.pontryagin import follow
from bassopt.solvers.simulation import simulate_schedule

RUNS = 20_000
PER_CONTACT = bo.Promotion(cost="per-contact")


def wavy(scenario, end=12.0):
    """A curved schedule that jumps halfway, differs by channel and stops before the horizon."""
    edges, nodes = np.linspace(0, end, 5), gauss(4)[0]
    t = spread(edges, nodes)[..., None]
    return Schedule(
        edges, nodes, (1.2 + np.sin(t / 3 + np.arange(len(scenario.rate_map.channels)))) * (1 + (t < end / 2)) / 2
    )


def random_graph(seed, **keys):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(7, 0.35, seed=seed, directed=bool(seed % 2))
    nx.set_edge_attributes(graph, {tie: rng.uniform(0.2, 3) for tie in graph.edges}, "weight")
    return bo.Graph(graph, weight=True, normalize=("in-degree", "mean-degree", "none")[seed % 3], **keys)


LABELS = {node: ("two", "one")[node % 3 == 0] for node in range(7)}
LABELLED = [bo.Segment("two", p0=0.02, q0=0.2, bq=0.03), bo.Segment("one")]
AIMED = {"promotion": PER_CONTACT.replace(targeted=True), "spillovers": [bo.Spillover("one", "two", bp=0.01, bq=0.05)]}
EARLIER = bo.History(6, schedule=Schedule.steps([0, 2, 4], [[3, 0], [1, 2]]), seeded=0.1)
DRAWS = {"p0": [0.002, 0.02, 0.05], "size": [10, 30, 5], "adopted": [0, 0.3, 0.1]}
SCENARIOS = {
    **{f"graph {seed}": {"network": random_graph(seed)} for seed in range(6)},
    "named adopters": {"network": random_graph(6, adopters=[0, 3]), "promotion": PER_CONTACT},
    "segments": {"network": random_graph(7, segments=LABELS), "segments": LABELLED, **AIMED},
    "no ties": {"network": bo.Graph(nx.empty_graph(4))},
    "one node": {"network": bo.Complete(1)},
    "ring under way": {"network": bo.Ring(6), "market": MARKET.replace(adopted=0.3, size=50)},
    "ring for ever": {"network": bo.Ring(5), "horizon": math.inf, "promotion": bo.Promotion(response="log")},
    "ring with history": {"network": bo.Ring(6), "market": MARKET.replace(adopted=0.4), "history": EARLIER},
    "counts": {"network": bo.Complete(30), "promotion": PER_CONTACT.replace(response="root", k=3)},
    "counts by segment": {
        "network": bo.Complete(6),
        "segments": GROUPS,
        "market": MARKET.replace(adopted=0.2),
        **AIMED,
    },
    "counts with history": {"network": bo.Complete(5), "history": EARLIER, "horizon": math.inf},
    "draws": {"network": bo.Ring(5), "draws": DRAWS},
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_it_agrees_with_the_exact_equations(name):
    scenario = problem(**SCENARIOS[name])
    exact = follow(scenario, wavy(scenario))
    simulation = simulate_schedule(scenario, wavy(scenario), runs=RUNS)
    assert simulation.standard_error < 0.02 * abs(exact.profit)
    assert simulation.profit == pytest.approx(exact.profit, abs=4 * simulation.standard_error)
    assert simulation.adoption == pytest.approx(exact.adoption(simulation.t).sum(axis=1), abs=2 / RUNS**0.5)


def test_it_agrees_with_message_passing_on_a_large_tree():
    scenario = problem(network=bo.Graph(nx.random_labeled_tree(400, seed=1), model="message-passing"))
    simulation = simulate_schedule(scenario, wavy(scenario), runs=2000)
    assert simulation.profit == pytest.approx(
        follow(scenario, wavy(scenario)).profit, abs=4 * simulation.standard_error
    )


@pytest.mark.parametrize("network", [random_graph(2), bo.Complete(8)], ids=["ties", "counts"])
def test_limits_that_depend_on_chance_get_their_simulated_value(network):
    limits = [
        bo.Adoption("reach", at=7.3, min=0.1),
        bo.SalesRate("capacity", max=1, during=(1, 15)),
        bo.Budget("total", max=50),
        bo.Integral("mix", lambda v: v.sales * v.adoption, max=1),
    ]
    scenario = problem(network=network, promotion=PER_CONTACT, constraints=limits)
    exact = follow(scenario, wavy(scenario))
    simulated = simulate_schedule(scenario, wavy(scenario), runs=RUNS).constraints
    assert simulated == pytest.approx({limit.name: exact.value(limit) for limit in scenario.limits}, rel=0.03)


def test_the_spread_is_that_of_an_exponential_wait():
    scenario = problem(math.inf, network=bo.Complete(1))
    simulation = simulate_schedule(scenario, Schedule.idle(2, 1), runs=RUNS)
    # With p0 equal to the discount rate, one consumer's discount factor is uniform.
    assert simulation.std == pytest.approx(1000 / 12**0.5, rel=0.02)
    assert simulation.quantiles == pytest.approx({level: 1000 * level for level in simulation.quantiles}, abs=15)
    assert simulation.t[simulation.bands[0.5].argmax()] == pytest.approx(100 * math.log(2), rel=0.1)


@pytest.mark.parametrize("network", [bo.Ring(500), bo.Complete(500)], ids=["ties", "counts"])
def test_the_result_depends_on_the_seed_and_not_on_the_threads(network, monkeypatch):
    def run(threads, seed):
        scenario = problem(network=network, promotion=PER_CONTACT)
        with monkeypatch.context() as patch:
            patch.setattr("bassopt.formulations.compiled.threads", lambda: threads)
            return simulate_schedule(scenario, wavy(scenario), runs=1500, seed=seed).as_dict()

    assert run(1, 5) == run(3, 5) != run(3, 6)


def test_the_default_runs_reach_their_standard_error():
    scenario = problem(network=bo.Complete(2000))
    simulation = simulate_schedule(scenario, wavy(scenario))
    assert 2e-4 < simulation.standard_error / simulation.profit < 6e-4
    assert simulate_schedule(scenario, wavy(scenario), runs=simulation.runs).profit == simulation.profit


def test_a_market_that_never_starts_earns_nothing():
    scenario = problem(network=bo.Ring(4), market=MARKET.replace(p0=0))
    simulation = simulate_schedule(scenario, Schedule.idle(2, 20), runs=10)
    assert (simulation.profit, simulation.std, simulation.adoption.max()) == (0, 0, 0)
    assert "10 runs" in str(bo.Simulation.of(simulation))


@pytest.mark.parametrize(
    ("network", "keys", "message"),
    [
        (bo.Complete(), {}, "network.nodes"),
        (bo.Line(), {}, "ring"),
        (bo.RandomGraph(degree=3), {}, "graph"),
        (bo.Ring(3), {"runs": 1}, "runs is 1"),
        (bo.Ring(3), {"runs": 2.5}, "runs is 2.5"),
        (bo.Ring(3), {"seed": -1}, "seed is -1"),
    ],
)
def test_bad_requests_are_refused(network, keys, message):
    with pytest.raises(bo.InputError, match=message):
        simulate_schedule(problem(network=network), Schedule.idle(2, 20), **keys)


def test_a_problem_is_not_a_plan():
    with pytest.raises(bo.InputError, match="from solve"):
        bo.simulate(problem())


@pytest.mark.parametrize(("options", "profit"), [([], 604.444), (["--observe", "count"], 747.651)])
@pytest.mark.usefixtures("unrendered")
def test_the_command(options, profit, tmp_path, capsys):
    scenario = str(CASES / "feedback-complete-3.toml")
    assert main(["simulate", scenario, "--runs", "5000", "--json", "--out", str(tmp_path), *options]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["runs"] == 5000
    assert result["profit"] == pytest.approx(profit, abs=4 * result["standard_error"])
    assert "5,000 runs" in (tmp_path / "report.html").read_text(encoding="utf-8")
