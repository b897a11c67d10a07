"""Verification passes what is right, and catches each way of being wrong."""

import json
import math
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pytest
from faults import failures, following, priced, scaled
from support import MARKET, case, problem

import bassopt as bo
from bassopt import verify
from bassopt.formulations.problem import Curve, Schedule
from bassopt.solvers import collocation, pontryagin
from bassopt.solvers.pontryagin import search
from bassopt.solvers.pontryagin.following import system_of
from bassopt.solvers.pontryagin.planning import ACCURACY, schedule_of
from bassopt.solvers.prices import Marginals, Multiplier
from bassopt.solvers.solution import StoredTrajectory


@cache
def solved(name):
    return collocation.solve(case(name))


@pytest.mark.parametrize(
    ("name", "method"),
    [("paper-infinite", "shooting"), ("limit-segment", "shooting"), ("paper-complete-100", "forward-backward")],
)
def test_a_right_plan_passes_with_measured_gaps(name, method):
    verification = verify(solved(name))
    assert verification.passed
    assert (verification.method, verification.seeded) == (method, False)
    assert 0 < verification.costate_gap < 1e-4
    assert "same optimum" in str(verification)
    assert verification.costates.shape == verification.plan_costates.shape
    assert verification.costates.shape == (len(verification.t), len(verification.state_names))
    assert json.loads(json.dumps(verification.as_dict(), allow_nan=False))["passed"]


def test_a_perturbed_schedule_is_caught():
    plan = solved("paper-infinite-T20")
    assert "maximum condition" in failures(following(plan, scaled(plan.schedule, np.array([1.002, 1.0]))))


@pytest.mark.parametrize("key", ["profit", "baseline"])
@pytest.mark.parametrize("factor", [1 + 1e-5, math.nan])
def test_a_wrong_figure_is_caught(key, factor):
    plan = solved("paper-infinite-T20")
    wrong = replace(plan, **{key: getattr(plan, key) * factor})
    assert failures(wrong) == {key}
    json.dumps(verify(wrong).as_dict(), allow_nan=False)


def test_wrong_adoption_is_caught():
    plan = solved("paper-infinite-T20")
    adoption = replace(plan.course.adoption, values=plan.course.adoption.values * 0.999)
    assert failures(replace(plan, course=replace(plan.course, adoption=adoption))) == {"adoption"}


def test_wrong_costates_are_caught():
    plan = solved("paper-infinite-T20")
    wrong = StoredTrajectory(plan.state, lambda t: 1.001 * plan.costate(t))
    assert failures(replace(plan, trajectory=wrong)) == {"costates", "search: costates"}


@pytest.mark.parametrize(
    ("name", "constraint", "factor", "check"),
    [
        ("limit-budget", "total", 1.01, "maximum condition"),
        ("limit-budget", "total", -0.1, 'slackness of "total"'),
        ("limit-periods", "total", 1.01, "maximum condition"),
        ("limit-target", "half-by-3", 1.01, "costates"),
        ("limit-rate", "cash", 1.01, "prices of the spend rates"),
        ("limit-capacity", "factory", 1.01, 'price of "factory"'),
    ],
)
def test_a_wrong_price_is_caught(name, constraint, factor, check):
    assert check in failures(priced(solved(name), constraint, factor))


@pytest.mark.parametrize(
    ("name", "factor", "check"),
    [
        ("limit-budget", 1.0001, 'constraint "total"'),
        ("limit-budget", 0.9999, 'slackness of "total"'),
        ("limit-rate", 1.001, 'constraint "cash"'),
        ("limit-capacity", 1.001, 'constraint "factory"'),
    ],
)
def test_a_limit_that_is_broken_or_missed_is_caught(name, factor, check):
    assert check in failures(following(solved(name), scaled(solved(name).schedule, factor)))


def test_a_worse_local_optimum_passes_the_replay_and_fails_the_search():
    plan = solved("core-big-push")
    _, timid = search.search(system_of(plan.problem), ACCURACY, 0.0)
    assert failures(following(plan, schedule_of(timid))) == {"no better optimum"}


def test_replay_decides_where_the_search_finds_only_worse_optima_or_none(monkeypatch):
    guesses = search.guesses
    monkeypatch.setattr(search, "guesses", lambda system: guesses(system)[:1])
    verification = verify(solved("core-big-push"))
    assert verification.passed
    assert "replay decides" in verification.notes[0]

    monkeypatch.setattr(search, "MAX_MESHES", 1)
    monkeypatch.setattr(search, "SWEEPS_PER_MESH", 1)
    verification = verify(solved("core-big-push"))
    assert verification.passed
    assert "found no optimum" in verification.notes[0]
    assert not any(check.name.startswith("search") for check in verification.checks)


def test_a_pontryagin_plan_is_verified_against_collocation():
    verification = verify(pontryagin.solve(case("limit-windows")))
    assert (verification.passed, verification.method) == (True, "collocation")
    assert "same optimum" in verification.notes[0]


@pytest.mark.parametrize(
    "constraint",
    [
        bo.SalesRate("own", max=0.08),
        bo.Integral("own", lambda v: 3 * v.spend["p"] + v.spend["q"] * v.adoption, max=40),
        bo.Pointwise("own", lambda v: v.spend["q"] - 2 * v.spend["p"], max=0),
    ],
)
def test_other_limits_are_checked_with_the_plans_multipliers(constraint):
    plan = collocation.solve(problem(constraints=[constraint]))
    verification = verify(plan)
    assert verification.passed
    assert verification.seeded
    assert '"own"' in verification.notes[0]
    assert "maximum condition" in failures(replace(priced(plan, "own", 0.0), multipliers={}))


def test_changes_to_an_export_are_seeded_or_left_unchecked():
    def constant(value, *shape):
        return Multiplier(Curve.steps([0, 20], np.full((1, *shape), value)), np.zeros((1, *shape)))

    # A budget, as if a modeler had added it: each unit of spend costs its price on top.
    plan = solved("limit-budget")
    marginals = Marginals(constant(-plan.constraints["total"].shadow_price, 2), constant(0.0), constant(0.0))
    plan = replace(plan, course=replace(plan.course, problem=problem()), marginals=marginals)
    assert (verify(plan).passed, verify(plan).seeded) == (True, True)

    broken = verify(replace(plan, marginals=replace(marginals, breaches={"ramp": 0.01})))
    assert not broken.passed
    assert "breaks=[...]" in broken.notes[-1]

    unchecked = verify(replace(plan, marginals=replace(marginals, unchecked="a constraint uses the states")))
    assert [check.name for check in unchecked.checks] == ["profit", "baseline", "adoption", "sales and spend"]
    assert unchecked.costate_gap is unchecked.spend_gap is None
    assert "not checked: a constraint uses the states" in unchecked.notes[0]


@pytest.mark.parametrize("horizon", [20, math.inf])
@pytest.mark.parametrize(
    ("market", "constraints"),
    [
        ({"margin": 0}, []),
        ({"bp": 0}, []),
        ({"bq": 0}, []),
        ({"p0": 0}, []),
        ({"p0": 0, "bp": 0}, []),
        ({}, [bo.Budget("nothing", max=0)]),
        ({"p0": 0}, [bo.Budget("nothing", max=0)]),
        ({"margin": 1e11, "bp": 1e-6, "bq": 1e-5, "size": 1e6}, []),
        ({"p0": 10, "q0": 100}, []),
    ],
)
def test_degenerate_problems_verify(market, constraints, horizon):
    degenerate = problem(horizon, market=MARKET.replace(**market), constraints=constraints)
    verification = verify(collocation.solve(degenerate))
    assert verification.passed, str(verification)


def test_a_region_that_never_starts_is_left_out_of_the_costates():
    segments = [bo.Segment("awake", share=0.5), bo.Segment("dormant", share=0.5, p0=0, bp=0)]
    plan = pontryagin.solve(problem(math.inf, network=bo.Complete(within=1), segments=segments), "forward-backward")
    verification = verify(replace(plan, method="collocation"))
    assert verification.passed
    assert "never reaches 1 of the states" in verification.notes[0]


def test_a_slack_limit_is_not_a_seed():
    verification = verify(collocation.solve(problem(constraints=[bo.SalesRate("roomy", max=5)])))
    assert (verification.passed, verification.seeded) == (True, False)
    assert "same optimum" in verification.notes[0]


def test_where_money_buys_nothing_any_split_of_a_floor_is_right():
    wasteful = problem(market=MARKET.replace(margin=0), constraints=[bo.SpendRate("floor", min=1)])
    plan = replace(pontryagin.solve(wasteful, "forward-backward"), method="collocation")
    assert plan.constraints["floor"].shadow_price == pytest.approx(100 * math.expm1(-0.2))
    assert not failures(following(plan, Schedule.steps([0, 20], [[0.6, 0.8]])))
    assert failures(following(plan, Schedule.steps([0, 20], [[0.7, 0.8]])))


@pytest.mark.parametrize(
    "keys",
    [
        {"network": bo.Graph(nx.karate_club_graph()), "constraints": [bo.Budget("total", max=30)]},
        {"network": bo.Line(), "history": bo.History(10), "market": MARKET.replace(adopted=0.2)},
        {"draws": {"q0": [0.05, 0.1, 0.2], "size": [1, 2, 3]}, "promotion": bo.Promotion(cost="per-contact")},
    ],
)
def test_messages_histories_and_draws_verify(keys):
    verification = verify(collocation.solve(problem(**keys)))
    assert verification.passed, str(verification)
    assert "same optimum" in verification.notes[0]


def test_a_large_graph_starts_from_its_likeness(monkeypatch):
    monkeypatch.setattr(search, "LARGE_GRAPH", 0)
    monkeypatch.setattr(search, "guesses", lambda system, guesses=search.guesses: guesses(check(system)))

    def check(system):
        assert system.equations.start.size < 20
        return system

    plan = pontryagin.solve(problem(network=bo.Graph(nx.karate_club_graph())), "forward-backward")
    assert plan.profit == pytest.approx(777.6, abs=0.05)
