"""Faults planted across networks, costs and constraints. Verification must catch each, and pass the plan without."""

import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from faults import POOR, failures, following, priced, restated, scaled
from support import GROUPS, MARKET, case, problem

import bassopt as bo
from bassopt import verify
from bassopt.formulations.problem import Schedule
from bassopt.solvers import collocation, pontryagin
from bassopt.solvers.solution import StoredTrajectory
from bassopt.solvers.verification.replaying import Replay

CONTACT, LOG = bo.Promotion(cost="per-contact"), bo.Promotion(response="log")


def replay_failures(plan):
    return {check.name for check in Replay(plan).checks() if not check.passed}


@pytest.mark.parametrize(
    ("constraint", "keys"),
    [
        (bo.Budget("c", max=30), {"network": bo.Line(), "promotion": CONTACT}),
        (bo.Budget("c", min=40, during=(0, 10)), {"network": bo.Ring(5), "promotion": LOG, "horizon": math.inf}),
        (bo.SpendRate("c", max=2), {"network": bo.RandomGraph(degree=3), "promotion": bo.Promotion(periods=3)}),
        (bo.SpendRate("c", min=9), {"network": bo.Graph(nx.petersen_graph(), model="message-passing")}),
        (bo.Adoption("c", min=0.6, at=5), {"segments": GROUPS, "promotion": bo.Promotion(targeted=True)}),
        (bo.SalesRate("c", max=0.04), {"network": bo.Complete(4)}),
    ],
)
def test_each_fault_is_caught_on_each_kind_of_problem(constraint, keys):
    plan = collocation.solve(problem(constraints=[constraint], **keys))
    schedule, course = plan.schedule, plan.course
    late = Schedule(
        np.r_[0, schedule.edges[1:-1] + 0.02 * np.diff(schedule.edges)[1:], schedule.end],
        schedule.nodes,
        schedule.values,
    )
    assert not replay_failures(plan)
    assert 'price of "c"' in replay_failures(priced(plan, "c", 1.01))
    assert replay_failures(restated(plan, "c", value=1.01 * plan.constraints["c"].value)) == {'value of "c"'}
    wrong = StoredTrajectory(plan.state, lambda t: 1.001 * plan.costate(t))
    assert replay_failures(replace(plan, trajectory=wrong)) == {"costates"}
    sales = replace(course.sales, values=1.002 * course.sales.values)
    assert replay_failures(replace(plan, course=replace(course, sales=sales))) == {"sales and spend"}
    assert replay_failures(following(plan, scaled(schedule, 1.01)))
    assert replay_failures(following(plan, late))


@pytest.mark.parametrize(
    "limit", [bo.Budget("c", max=1e-3, during=(5, 5.1)), bo.SpendRate("c", max=1e-4, during=(5, 5.1))]
)
def test_a_wrong_price_is_caught_where_little_is_at_stake(limit):
    plan = collocation.solve(problem(constraints=[limit]))
    assert not failures(plan)
    assert failures(priced(plan, "c", 1.01)) == {'price of "c"'}


def test_a_cap_that_is_broken_only_between_the_nodes_is_caught():
    plan = collocation.solve(problem(constraints=[bo.SpendRate("cap", max=1, channels=["p"])]))
    schedule = plan.schedule
    nodes = np.r_[schedule.nodes[:2].mean(), schedule.nodes]
    values = schedule(Schedule(schedule.edges, nodes, schedule.values).times, before=True)
    values[0, 0, 0] *= 1.0005
    bulging = Schedule(schedule.edges, nodes, values)
    assert bulging(schedule.times, before=True) == pytest.approx(schedule.values, abs=1e-7)
    assert 'constraint "cap"' in replay_failures(following(plan, bulging))


def test_a_peak_between_evenly_spaced_samples_is_caught():
    plan = collocation.solve(problem(constraints=[bo.SpendRate("cap", max=1, channels=["p"])]))
    # A parabola that peaks 3e-4 above the cap, half-way between the first two of twelve times.
    nodes = np.array([0.0, 1 / 22, 1 / 11])
    spike = Schedule(np.array([0.0, 0.01]), nodes, np.sqrt([[[0.9999, 0], [1.0003, 0], [0.9999, 0]]]))
    assert 'constraint "cap"' in replay_failures(following(plan, spike))


def test_spend_above_a_floor_is_caught_where_the_floor_makes_money_free():
    plan = collocation.solve(problem(market=POOR, promotion=LOG, constraints=[bo.SpendRate("floor", min=1e-6)]))
    assert not replay_failures(plan)
    wasteful = Schedule.steps([0, 10, 20], np.log1p([[1e-6, 0], [1.5e-6, 0]]))
    assert 'slackness of "floor"' in replay_failures(following(plan, wasteful))


def test_a_worse_optimum_is_caught_though_a_seeded_limit_binds_on_it():
    pushed = collocation.solve(case("core-stay-out").replace(constraints=[bo.Adoption("push", min=0.5, at=5)]))
    cap = bo.SalesRate("plant", max=0.95 * bo.Plan.of(pushed).sales(np.linspace(0, 5, 200)).max())
    capped = collocation.solve(pushed.problem.replace(constraints=[*pushed.problem.constraints, cap]))
    assert (verify(capped).passed, verify(capped).seeded) == (True, True)
    course = replace(capped.course, problem=capped.problem.replace(constraints=[cap]))
    assert "no better optimum" in failures(replace(capped, course=course))


@pytest.mark.parametrize(
    ("ban", "promotion", "horizon"),
    [
        (bo.Budget("ban", max=0, channels=["p"]), LOG, math.inf),
        (bo.SpendRate("ban", max=0, channels=["q"]), LOG.replace(cost="per-contact"), 20),
        (bo.Budget("ban", max=0, during=(3, 11)), LOG.replace(periods=4), 20),
        (bo.SpendRate("ban", max=0, during=(3, 11), discounted=True), LOG.replace(periods=4), 20),
    ],
)
def test_the_finite_price_of_a_ban_is_checked(ban, promotion, horizon):
    banned = problem(horizon, promotion=promotion, constraints=[ban])
    plan, eased = (collocation.solve(banned.assign({"constraint.ban.max": most})) for most in (0, 1e-3))
    own = pontryagin.solve(banned, "forward-backward").constraints["ban"].shadow_price
    assert own == pytest.approx((eased.profit - plan.profit) / 1e-3, rel=0.02)
    assert not replay_failures(plan)
    for wrong in (1.01 * own, 0.99 * own, None, math.nan):
        assert replay_failures(restated(plan, "ban", shadow_price=wrong)) == {'price of "ban"'}


@pytest.mark.parametrize(("bp", "right", "wrong"), [(0.01, None, 1e6), (0, 0.0, None)])
def test_under_a_root_a_ban_is_unbounded_only_if_spend_would_buy_something(bp, right, wrong):
    plan = collocation.solve(
        problem(market=MARKET.replace(bp=bp), constraints=[bo.Budget("ban", max=0, channels=["p"])])
    )
    assert plan.constraints["ban"].shadow_price == right
    assert not failures(plan)
    assert failures(restated(plan, "ban", shadow_price=wrong)) == {'price of "ban"'}


def test_a_ban_on_a_channel_that_moves_nothing_is_worth_the_floor_it_would_help_to_meet():
    constraints = [bo.Budget("ban", max=0, channels=["p"], during=(10, 20)), bo.Budget("floor", min=5, channels=["p"])]
    held = problem(market=MARKET.replace(bp=0), promotion=bo.Promotion(periods=2), constraints=constraints)
    plan = collocation.solve(held)
    # The same money, spent a period later.
    assert not replay_failures(restated(plan, "ban", shadow_price=10 * math.expm1(-0.1) ** 2))
    assert replay_failures(restated(plan, "ban", shadow_price=0.0)) == {'price of "ban"'}


def test_a_price_that_rests_on_an_exhausted_market_is_only_bracketed():
    ban = bo.SpendRate("ban", max=0, channels=["q"])
    plan = collocation.solve(problem(math.inf, promotion=LOG.replace(cost="per-contact"), constraints=[ban]))
    verification = verify(plan)
    assert verification.passed
    assert 'The price of "ban" rests on times' in verification.notes[0]
    assert replay_failures(priced(plan, "ban", 0.5)) == {'price of "ban"'}
