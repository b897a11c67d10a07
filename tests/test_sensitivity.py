"""Sensitivities from the multipliers, against solving again."""

import math

import networkx as nx
import pytest
from support import GROUPS, MARKET, problem

import bassopt as bo

RATES = ["market.p0", "market.q0", "market.bp", "market.bq"]
MONEY = ["market.margin", "market.discount", "market.size"]
CITY = MARKET.replace(size=50)
TARGETED = bo.Promotion(targeted=True)

CASES = {
    "plain": (problem(), [*RATES, *MONEY, "horizon", "market.adopted"]),
    "budget": (
        problem(market=CITY, constraints=[bo.Budget("total", max=1000, discounted=True)]),
        [*RATES, *MONEY, "horizon", "constraint.total.max"],
    ),
    "floor": (problem(constraints=[bo.Budget("total", min=200)]), ["market.q0", "horizon", "constraint.total.min"]),
    "target": (
        problem(constraints=[bo.Adoption("goal", at=8, min=0.6)]),
        ["market.p0", "market.bq", "horizon", "constraint.goal.at", "constraint.goal.min"],
    ),
    "target at the horizon": (
        problem(10, constraints=[bo.Adoption("goal", at=10, min=0.94), bo.SpendRate("cap", max=4, during=(9, 12))]),
        ["market.q0", "horizon"],
    ),
    "rate cap": (
        problem(market=CITY, constraints=[bo.SpendRate("cap", max=150)]),
        ["market.q0", "market.size", "horizon", "constraint.cap.max"],
    ),
    "floor and cap": (
        problem(constraints=[bo.SpendRate("band", min=4, max=5)]),
        ["market.bp", "constraint.band.min", "constraint.band.max"],
    ),
    "capacity": (problem(constraints=[bo.SalesRate("plant", max=0.05)]), ["market.q0", "market.size", "horizon"]),
    "periods": (
        problem(promotion=bo.Promotion(periods=4, until=12), constraints=[bo.Budget("total", max=30)]),
        ["market.q0", "promotion.until", "horizon"],
    ),
    "root": (problem(promotion=bo.Promotion(response="root", k=3, cost="per-contact")), ["promotion.k", "market.bq"]),
    "endless": (problem(math.inf), ["market.p0", "market.discount"]),
    "zeros": (
        problem(market=MARKET.replace(p0=0, discount=0), promotion=bo.Promotion(response="log")),
        ["market.p0", "market.discount"],
    ),
    "segments": (
        problem(
            network=bo.Complete(within=0.4),
            segments=GROUPS,
            promotion=TARGETED,
            spillovers=[bo.Spillover("one", "two", bp=0.005)],
        ),
        ["market.p0", "segment.one.q0", "segment.two.bq", "spillover.one.two.bq", "network.within"],
    ),
    "history": (
        problem(10, market=MARKET.replace(adopted=0.2), network=bo.Line(), history=bo.History(10)),
        ["market.q0", "market.adopted"],
    ),
    "time elapsed": (problem(10, network=bo.Ring(4), history=bo.History(10)), ["history.elapsed"]),
    "draws": (
        problem(draws={"q0": [0.05, 0.2], "size": [1, 3]}, constraints=[bo.Budget("total", max=30, during=(0, 20))]),
        ["market.p0", "horizon"],
    ),
    "target on a period's edge": (
        problem(promotion=bo.Promotion(periods=4), constraints=[bo.Adoption("goal", at=10, min=0.7)]),
        ["horizon", "constraint.goal.at"],
    ),
    "graph": (problem(network=bo.Graph(nx.star_graph(4))), ["market.q0", "horizon"]),
}


def resolved(plan, moved, value):
    """The derivative of the re-solved profit, from above, since some parameters can't fall."""
    step = 2e-4 * value or 1e-6
    near, far = (bo.solve(moved(value + i * step), guess=plan).profit for i in (1, 2))
    return pytest.approx((4 * near - far - 3 * plan.profit) / (2 * step), rel=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_solving_again(name):
    stated, keys = CASES[name]
    plan = bo.solve(stated)
    assert all(result.binding for result in plan.constraints.values())
    found = plan.sensitivities()
    for key in keys:
        value, derivative, elasticity = found[key]
        assert derivative == resolved(plan, lambda value, key=key: stated.assign({key: value}), value), key
        assert elasticity == pytest.approx(derivative * value / abs(plan.profit))


def test_a_share_takes_from_the_others_and_a_window_has_two_ends():
    stated = problem(segments=GROUPS, constraints=[bo.Budget("lull", max=2, during=(3, 9))])
    plan = bo.solve(stated)
    found = plan.sensitivities()
    moves = {
        "segment.one.share": lambda share: stated.assign({"segment.one.share": share, "segment.two.share": 1 - share}),
        "constraint.lull.during.start": lambda start: stated.assign({"constraint.lull.during": (start, 9)}),
        "constraint.lull.during.end": lambda end: stated.assign({"constraint.lull.during": (3, end)}),
    }
    for key, moved in moves.items():
        assert found[key].derivative == resolved(plan, moved, found[key].value), key


def test_a_drawn_parameter_moves_by_its_mean():
    plan = bo.solve(problem(draws={"q0": [0.05, 0.25]}))
    moved = resolved(plan, lambda mean: problem(draws={"q0": [mean / 3, 5 * mean / 3]}), 0.15)
    assert plan.sensitivities()["market.q0"][:2] == (pytest.approx(0.15), moved)


def test_a_campaign_that_fills_the_horizon_can_only_shrink():
    stated = problem(promotion=bo.Promotion(until=20))
    plan, step = bo.solve(stated), 2e-3
    near, far = (bo.solve(stated.assign({"promotion.until": 20 - i * step})).profit for i in (1, 2))
    slope = (3 * plan.profit - 4 * near + far) / (2 * step)
    assert plan.sensitivities()["promotion.until"].derivative == pytest.approx(slope, rel=1e-4)


def test_a_constraint_added_to_an_export_counts_like_a_built_in_one():
    nlp = bo.to_casadi(problem())
    nlp.add("ads", nlp.integral(nlp.spend["p"]) <= 8)
    added = bo.solve(nlp).sensitivities()
    built_in = bo.solve(problem(constraints=[bo.Budget("ads", max=8, channels="p")])).sensitivities()
    for key in (*RATES, *MONEY):
        assert added[key].derivative == pytest.approx(built_in[key].derivative, rel=1e-4), key


def test_what_has_no_plain_derivative_is_said():
    bans = [bo.Budget("wait", max=0, during=(0, 5)), bo.Budget("rest", max=10, during=(5, 15))]
    found = bo.solve(problem(constraints=bans)).sensitivities()
    assert found.as_dict()["constraint.wait.max"] == {"value": 0, "derivative": None, "elasticity": None}
    assert "constraint.wait.during.end" not in found
    assert "constraint.wait.during.end" in found.notes[0]
    assert "unbounded" in str(found)
    assert "corner in horizon" in bo.solve(CASES["target on a period's edge"][0]).sensitivities().notes[0]
    with pytest.raises(KeyError, match=r'Did you mean "market\.margin"'):
        found["market.margn"]


def test_a_rate_held_at_nothing_has_the_price_of_its_cap():
    ban = bo.SpendRate("ban", min=0, max=0, during=(0, 2))
    plan = bo.solve(problem(promotion=bo.Promotion(response="log"), constraints=[ban]), method="shooting")
    assert plan.sensitivities()["constraint.ban.max"].derivative == plan.constraints["ban"].shadow_price > 0
