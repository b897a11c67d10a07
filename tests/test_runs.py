"""Plans on exact runs, against the master equations and against closed forms."""

import json
import math
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binom
from support import MARKET, problem

import bassopt as bo
from bassopt.cli import main
from bassopt.files.plans import plan_json, summary
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.network import Network
from bassopt.solvers import chances, runs
from bassopt.solvers.collocation import follow
from bassopt.solvers.runs.effort import Use
from bassopt.solvers.simulation.gradients import Sampler

STORED = Path(__file__).parent / "stored"
# Two triangles with a tie between them, on which message passing is some 3% off.
TRIANGLES = nx.barbell_graph(3, 0)
SIDES = {node: "ab"[node % 2] for node in TRIANGLES}


def on_runs(graph=TRIANGLES, runs=8000, graph_keys=None, **keys):
    return problem(network=bo.Graph(graph, model="simulated", runs=runs, **graph_keys or {}), **keys)


def exact(given):
    return given.replace(network=given.network.replace(model="exact"))


def weighted_arcs():
    graph = nx.DiGraph([*TRIANGLES.edges, (2, 0), (5, 3), (4, 1), (3, 2)])
    nx.set_edge_attributes(graph, {arc: 1 + place % 3 for place, arc in enumerate(graph.edges)}, "w")
    return graph


@pytest.fixture(scope="module")
def plan():
    return bo.solve(on_runs(constraints=[bo.Budget("total", max=100)]))


@pytest.fixture(scope="module")
def aimed():
    return bo.solve(on_runs(constraints=[bo.Adoption("reach", min=0.6, at=8)]))


@pytest.mark.parametrize("aggregate", range(3), ids=["adoption", "waiting", "contacts"])
def test_the_gradient_is_that_of_the_master_equations(aggregate):
    """The rates are 0 for a while, and the weights jump about, where a derivative of the adoption times would fail."""
    keys = {"weight": "w", "normalize": "mean-degree", "segments": SIDES, "adopters": [0]}
    given, mesh, rng = (
        on_runs(weighted_arcs(), graph_keys=keys, horizon=8),
        Mesh(np.arange(0.0, 9, 2)),
        np.random.default_rng(1),
    )
    rates = rng.uniform(0.05, 0.3, (4, 1, 2, 2)) * np.array([[1, 1], [0, 1], [1, 0], [1, 1]])[:, None, :, None]
    rates, weights = rates.repeat(mesh.degree, axis=1), np.zeros((*mesh.times.shape, 3, 2))
    weights[:, -1, aggregate] = rng.uniform(0.5, 2, (4, 2))
    network = Network(exact(given))
    truth = network.run(mesh, rates[None])
    wanted = truth.states.adjoint(weights[None]).by_rates[0].sum(axis=1)

    sampler, found, totals = Sampler(given), [], []
    for seed in np.random.SeedSequence(2).spawn(12):
        curves = mesh.curve(rates), mesh.curve(truth.path.totals[:, :, 1:])
        estimate = sampler.estimate(*curves, mesh.times.ravel(), weights.reshape(-1, 3, 2), np.sqrt, 10_000, seed)
        found.append(estimate.gradient.reshape(4, -1, 2, 2).sum(axis=1))
        totals.append(estimate.totals)
    error = np.std(found, axis=0, ddof=1) / math.sqrt(len(found))
    assert error.max() < 0.02 * np.abs(wanted).max()
    assert (np.abs(np.mean(found, axis=0) - wanted) < 5 * error).all()
    assert np.mean(totals, axis=0) == pytest.approx(truth.path.totals.reshape(-1, 3, 2), abs=2e-3)


def test_the_florentine_families_get_their_exact_optimum():
    given = on_runs(nx.florentine_families_graph(), runs=None)
    plan = bo.solve(given)
    truth = follow(exact(given), plan.schedule).profit
    assert 705.4 <= truth <= 705.71
    assert abs(plan.profit - truth) < 4 * plan.simulated.standard_error < 4 * 1.15 * 5e-4 * truth
    assert plan.upper_bound == pytest.approx(720.935, abs=1e-3)


TV = bo.Channel("tv", bp=0.01, half_life=2)
CASES = {
    "sales cap": {"constraints": [bo.SalesRate("capacity", max=0.06)]},
    "no innovators": {"market": MARKET.replace(p0=0), "promotion": bo.Promotion(until=10, periods=4)},
    "per contact": {"promotion": bo.Promotion(cost="per-contact"), "horizon": 10},
    "infinite horizon": {"horizon": math.inf},
    "history": {"market": MARKET.replace(adopted=0.2), "history": bo.History(8)},
    "no margin": {"market": MARKET.replace(margin=0), "constraints": [bo.Adoption("reach", min=0.7, at=12)]},
    "segments on arcs": {
        "graph": weighted_arcs(),
        "graph_keys": {"weight": "w", "segments": SIDES, "adopters": [0]},
        "segments": [bo.Segment("a", p0=0.002), bo.Segment("b", q0=0.2)],
        "promotion": bo.Promotion(targeted=True),
        "constraints": [bo.Adoption("reach", min=0.8, at=8, segment="a")],
    },
    "named channels": {
        "market": MARKET.replace(bp=None, bq=None),
        "channels": [TV, bo.Channel("referrals", bq=0.02, cost="per-referral")],
        "constraints": [bo.Budget("total", max=40)],
    },
    "rates of one's own": {"rates": lambda v, p, q: (p * (1 + 2 * v.adoption), q)},
}


@pytest.mark.parametrize("name", CASES)
def test_a_plan_on_runs_is_the_exact_one(name):
    """The plan's worth is its Lagrangian at the exact prices, since it meets a limit only within the noise."""
    given = on_runs(**CASES[name])
    plan, best = bo.solve(given), bo.solve(exact(given))
    course = follow(best.problem, plan.schedule)
    worth = course.profit
    for limit in best.problem.limits:
        error, result = plan.simulated.standard_errors.get(limit.name, 0.0), best.constraints[limit.name]
        assert course.violation(limit) * course.magnitude(limit) <= 3 * error + 1e-4 * course.magnitude(limit)
        assert plan.constraints[limit.name].shadow_price == pytest.approx(result.shadow_price, rel=0.3)
        worth -= result.shadow_price * (course.value(limit) - result.value)
    assert worth > best.profit - 1e-3 * best.course.turnover
    assert plan.profit == pytest.approx(course.profit, abs=4 * plan.simulated.standard_error + 2e-3 * course.turnover)
    assert plan.solver.status.startswith("Solve") and plan.solver.iterations > 0
    assert bo.verify(plan).passed


def test_the_figures_are_those_of_the_fresh_runs(plan):
    again = bo.simulate(plan, runs=8000, seed=0)
    assert plan.profit == plan.simulated.profit == again.profit
    assert plan.adoption(again.t) == pytest.approx(again.adoption, abs=1e-12)
    keys = summary(plan)
    assert keys["gap_to_bound"] == keys["upper_bound"] - keys["profit"] > 0
    assert "from 8,000 fresh runs" in str(plan) and "No schedule earns more than" in " ".join(str(plan).split())


def test_the_seed_decides_the_plan_and_the_threads_dont(plan, monkeypatch):
    monkeypatch.setattr("bassopt.formulations.compiled.threads", lambda: 3)
    same, other = (bo.solve(plan.problem.assign({"network.seed": seed})) for seed in (0, 1))
    assert same.profit == plan.profit != other.profit
    assert np.array_equal(same.schedule.values, plan.schedule.values)


def failed(plan):
    return {check.name for check in bo.verify(plan).checks if not check.passed}


def as_planned(plan, schedule):
    """A plan with another schedule, and all the figures that runs give for that."""
    simulated = runs.simulate(plan.problem, schedule)
    return plan.amended(course=simulated.course, profit=simulated.result.profit)


def test_verification_says_what_it_leaves_out(plan):
    verification = bo.verify(plan)
    assert verification.passed and verification.costate_gap is None
    assert "don't apply" in verification.notes[0]


def test_verification_finds_wrong_figures(plan):
    assert "profit" in failed(plan.amended(profit=1.05 * plan.profit))
    assert failed(plan.amended(baseline=0.9 * plan.baseline)) == {"baseline"}
    assert failed(plan.amended(message_passing_bound=0.9 * plan.profit)) == {"upper bound"}


def test_verification_finds_a_schedule_that_is_not_the_best(plan):
    ignoring = bo.solve(plan.problem.replace(network=bo.Complete()))
    assert failed(as_planned(plan, ignoring.schedule)) == {"best reply"}


def test_verification_finds_a_missed_target(aimed):
    weaker = replace(aimed.schedule, values=0.9 * aimed.schedule.values)
    assert {"constraint reach", "chance of reach"} <= failed(as_planned(aimed, weaker))


def test_a_limit_that_fresh_runs_miss_is_tightened(aimed, monkeypatch):
    estimate = Sampler.estimate

    def flattering(self, rates, *arguments):
        return estimate(self, replace(rates, values=1.15 * rates.values), *arguments)

    monkeypatch.setattr(Sampler, "estimate", flattering)
    plan = bo.solve(aimed.problem)
    assert plan.simulated.seed != 0
    assert plan.constraints["reach"].value > 0.6 - 3 * plan.simulated.standard_errors["reach"]


def test_a_schedule_is_paid_for_after_everyone_has_adopted():
    """A limit on sales once had the kernels add up the cost, and they stop with the last adoption."""
    plan = bo.solve(problem(network=bo.Complete(2), constraints=[bo.SalesRate("capacity", max=1)]))
    simulation = bo.simulate(plan, runs=100_000)
    assert simulation.profit == pytest.approx(plan.profit, abs=4 * simulation.standard_error)


@pytest.mark.parametrize(("bound", "probability"), [({"min": 0.5}, 0.9), ({"max": 0.15}, 0.8)])
def test_a_probability_is_met_and_no_more(bound, probability):
    """Without ties, the number of adopters is binomial."""
    given = on_runs(nx.empty_graph(20), constraints=[bo.Adoption("reach", at=10, probability=probability, **bound)])
    plan = bo.solve(given)
    each, result = follow(exact(given), plan.schedule).adoption(10.0).sum(), plan.constraints["reach"]
    truth = binom.sf(20 * bound["min"] - 0.5, 20, each) if "min" in bound else binom.cdf(20 * bound["max"], 20, each)
    assert probability - 0.01 < truth < probability + 0.03
    assert result.chance == pytest.approx(truth, abs=0.02)
    assert result.shadow_price is None and result.binding and result.chance >= probability


@pytest.mark.parametrize("attempts", [1, 4])
def test_a_chance_that_fresh_runs_just_miss_is_planned_again_or_warned_of(attempts, monkeypatch):
    monkeypatch.setattr(chances, "BAND", (-1.5, -0.5))
    monkeypatch.setattr("bassopt.solvers.runs.planning.ATTEMPTS", attempts)
    target = bo.Adoption("reach", min=0.5, at=10, probability=0.8)
    plan = bo.solve(on_runs(nx.empty_graph(10), runs=2000, constraints=[target]))
    is_warned_of = any("just under its probability" in warning for warning in plan.stored_warnings)
    assert is_warned_of == (plan.constraints["reach"].chance < 0.8) == (attempts == 1)


def test_a_chance_out_of_reach_says_what_can_be_reached():
    limits = [bo.Budget("total", max=30), bo.Adoption("reach", min=0.5, at=6, probability=0.9)]
    given = on_runs(nx.empty_graph(10), constraints=limits)
    with pytest.raises(bo.InfeasibleError, match=r'"reach" .* has a chance of ') as caught:
        bo.solve(given)
    each = 1 - math.exp(-6 * (0.01 + 0.01 * math.sqrt(30 / 6)))
    said = float(str(caught.value).split("has a chance of ")[1].split(". ")[0])
    assert said == pytest.approx(binom.sf(4, 10, each), abs=0.007)


def test_no_spend_moves_a_chance_at_the_start():
    target = bo.Adoption("reach", min=0.1, at=0, probability=0.9)
    with pytest.raises(bo.InfeasibleError, match=r"has a chance of 0\.7[2-5]"):
        bo.solve(on_runs(market=MARKET.replace(adopted=0.2), constraints=[target]))


def test_a_plan_for_adopters_settles():
    """Money is no part of that objective, so a step counts at the budget's price."""
    given = on_runs(objective="adopters", constraints=[bo.Budget("total", max=30)])
    plan = bo.solve(given)
    assert not plan.stored_warnings
    assert follow(exact(given), plan.schedule).objective == pytest.approx(bo.solve(exact(given)).adopters, rel=3e-4)


def test_outcomes_without_noise_are_met_exactly():
    """The interface that draws use: here each outcome is the mean adoption times a factor."""
    factors, given = (
        np.linspace(0.8, 1.2, 101),
        problem(constraints=[bo.Adoption("reach", min=0.6, at=6, probability=0.9)]),
    )
    plan = chances.solve_for_chances(
        given, lambda mean, _: bo.solve(mean), lambda found: {"reach": factors * found.constraints["reach"].value}
    )
    assert plan.constraints["reach"].chance == 91 / 101
    assert plan.constraints["reach"].value == pytest.approx(0.6 / 0.84, abs=1e-4)
    assert bo.verify(chances.in_the_mean(plan)).passed


def test_message_passing_reports_the_chance_and_names_the_way_out():
    plan = bo.solve(
        problem(network=bo.Graph(TRIANGLES, model="message-passing"), constraints=[bo.Adoption("all", min=0.9, at=8)])
    )
    assert any('network.model = "simulated"' in warning for warning in plan.stored_warnings)
    # Only all six are 90%, so the chance is below the mean.
    assert 0.3 < plan.constraints["all"].chance == plan.simulated.chances["all"] < plan.constraints["all"].simulated


def test_the_cap_on_runs_warns_of_the_error_that_it_leaves(monkeypatch):
    monkeypatch.setattr("bassopt.solvers.runs.effort.MOST_RUNS", 2000)
    plan = bo.solve(on_runs(runs=None))
    assert (
        f"cap of 2,000 runs leaves the profit with a standard error of {plan.simulated.standard_error:.2g}"
        in "".join(plan.stored_warnings)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bo.Adoption("a", min=0.5, at=1, probability=1), "constraint.a.probability is 1"),
        (lambda: bo.Adoption("a", min=0.5, at=1, probability=0), "constraint.a.probability is 0"),
        (lambda: bo.Adoption("a", min=0.5, max=0.6, at=1, probability=0.5), "goes with one bound"),
        (
            lambda: bo.solve(problem(constraints=[bo.Adoption("a", min=0.5, at=1, probability=0.5)])),
            "a.probability needs",
        ),
        (
            lambda: bo.to_casadi(problem(constraints=[bo.Adoption("a", min=0.5, at=1, probability=0.5)])),
            "a.probability needs",
        ),
        (lambda: on_runs(runs=5), "network.runs is 5"),
        (lambda: on_runs(graph_keys={"seed": -1}), "network.seed is -1"),
        (lambda: bo.solve(on_runs(), draws={"p0": [0.01, 0.02]}), "can't take draws"),
        (lambda: bo.solve(on_runs(), mesh=10), "Leave mesh out"),
        (lambda: bo.solve(on_runs(), method="shooting"), "has none"),
        (lambda: bo.to_pyomo(on_runs()), "has none"),
        (lambda: bo.compare(on_runs()), "has none"),
        (lambda: follow(on_runs(), bo.solve(problem()).schedule), "has none"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bo.InputError, match=message):
        call()


@pytest.mark.parametrize("call", [lambda x: x.state(1), lambda x: x.costate(1), lambda x: x.sensitivities()])
def test_a_plan_on_runs_has_no_equations(plan, call):
    with pytest.raises(bo.InputError, match='"simulated"'):
        call(plan)


def test_other_schedules_are_judged_on_runs(aimed):
    passing = bo.solve(aimed.problem.assign({"network.model": "message-passing"}))
    evaluation, truth = bo.evaluate(aimed.problem, passing), follow(exact(aimed.problem), passing.schedule)
    assert evaluation.profit == pytest.approx(truth.profit, abs=4 * aimed.simulated.standard_error)
    assert evaluation.broken["reach"].value == pytest.approx(truth.adoption(8.0).sum(), abs=0.015)
    assert not runs.breaches(runs.simulate(aimed.problem, aimed.schedule, use=Use.CHECKS), 2e-4)


def test_what_follows_from_a_plan_is_the_networks_own(plan):
    best = bo.solve(exact(plan.problem))
    assert plan.lasting_added_profit == pytest.approx(best.lasting_added_profit, abs=2)
    ours, theirs = (x.table(by="channel") for x in (plan, best))
    assert ours["added_profit"].tolist() == pytest.approx(theirs["added_profit"].tolist(), rel=0.05)


def test_a_plan_is_made_again_from_the_adoption_that_was_seen(plan):
    rest = bo.replan(plan, at=5, adopted=0.35)
    later = bo.replan(rest, at=2)
    assert rest.model.name == "exact runs"
    assert rest.adoption(0) == pytest.approx(0.35, abs=0.015)
    assert later.adoption(0) == pytest.approx(rest.adoption(2), abs=0.02)


def test_a_stored_plan_on_runs_comes_back_whole(capsys):
    plan, kept = bo.load(STORED / "on_runs.json"), json.loads((STORED / "on_runs.json").read_text())
    assert (plan.problem.network.seed, plan.problem.network.runs, plan.problem.constraints[0].probability) == (
        3,
        2000,
        0.8,
    )
    assert plan.constraints["reach"].chance == plan.simulated.chances["reach"] == kept["constraints"]["reach"]["chance"]
    assert json.loads(plan_json(plan))["stored"] == kept["stored"]
    assert bo.verify(plan).passed
    assert main(["simulate", str(STORED / "on_runs.json"), "--runs", "2000", "--seed", "3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["chances"]["reach"] == pytest.approx(0.8, abs=0.05)


def test_the_bound_survives_saving(plan, tmp_path):
    bo.save(plan, tmp_path / "plan.json")
    assert bo.load(tmp_path / "plan.json").upper_bound == plan.upper_bound > plan.profit
