"""Binding limits that overlap: each price is held against a second solve with that limit alone relaxed."""

import dataclasses
import math
from functools import cache
from pathlib import Path

import pytest
from support import BACKENDS, GROUPS, problem

import bassopt as bo
from bassopt.files.plans import plan_json

LOG, PERIODS = {"promotion": bo.Promotion(response="log")}, {"promotion": bo.Promotion(periods=4)}
PER_CONTACT = {"promotion": bo.Promotion(cost="per-contact")}
ON_P, ON_Q = {"channels": ["p"]}, {"channels": ["q"]}
CHANNELS = [bo.Budget("a", max=5, **ON_P), bo.Budget("b", max=12, **ON_Q), bo.Budget("c", max=17)]
RATES = [bo.SpendRate("a", max=1, **ON_P), bo.SpendRate("b", max=2, **ON_Q), bo.SpendRate("c", max=3)]
WINDOWS = [bo.Budget("a", max=4, during=(0, 7)), bo.Budget("b", max=16, during=(7, 20)), bo.Budget("c", max=20)]
STEADY = [bo.SpendRate("a", max=0.5), bo.Budget("b", max=10)]
LARGE = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01, size=1e6)

# Pontryagin's methods solve these too.
ON_SPEND = {
    "channels": (CHANNELS, {}),
    "channels, by period": (CHANNELS, PERIODS),
    "channels, endless": (CHANNELS, {"horizon": math.inf}),
    "channels, per contact": (CHANNELS, PER_CONTACT),
    "a large market": ([x.replace(max=1e6 * x.max) for x in CHANNELS], {"market": LARGE}),
    "rates": (RATES, {}),
    "rates, by period": (RATES, PERIODS),
    "windows": (WINDOWS, {}),
    "windows that cut a period": (WINDOWS, PERIODS),
    "a rate that adds up to the budget": (STEADY, PERIODS),
    "rates in windows": ([bo.SpendRate("a", max=2, during=(0, 8)), bo.SpendRate("b", max=2, during=(5, 14))], {}),
    "duplicates": ([bo.Budget("a", max=25), bo.Budget("b", max=25)], {}),
    "floors": ([bo.Budget("a", min=90, **ON_P), bo.Budget("b", min=110, **ON_Q), bo.Budget("c", min=200)], {}),
    "a floor and a cap": ([bo.Budget("a", min=15, **ON_P), bo.Budget("b", max=5, **ON_Q), bo.Budget("c", max=20)], {}),
    "a fixed sum": ([bo.Budget("a", min=5, max=5, **ON_P), *CHANNELS[1:]], {}),
    "an idle time": (
        [bo.Budget("a", max=1, during=(0, 8), **ON_P), bo.Budget("b", max=1, **ON_P)],
        {"promotion": bo.Promotion(response="log", periods=5)},
    ),
    "a ban": ([bo.Budget("a", max=0, **ON_Q), bo.Budget("b", max=40, **ON_P), bo.Budget("c", max=40)], LOG),
    "a ban on a rate": ([bo.SpendRate("a", max=0, **ON_P), bo.Budget("b", max=9, **ON_Q), bo.Budget("c", max=9)], LOG),
    "targets": ([bo.Adoption("a", at=8, min=0.7), bo.Adoption("b", at=8, min=0.7)], {}),
    "segments": (
        [bo.Budget("a", max=3, channels=["one"]), bo.Budget("b", max=9, channels=["two"]), bo.Budget("c", max=12)],
        {"segments": GROUPS, "promotion": bo.Promotion(targeted=True)},
    ),
}
CASES = ON_SPEND | {
    "a corrected network": (CHANNELS, {"network": bo.Complete(30)}),
    "a user's own": ([*CHANNELS[:2], bo.Integral("c", lambda v: 3 * v.spend["p"] + v.spend["q"], max=27)], {}),
    "a user's own rate": ([*RATES[:2], bo.Pointwise("c", lambda v: v.spend["p"] + 2 * v.spend["q"], max=5)], {}),
    "caps on sales": ([bo.SalesRate("a", max=0.06), bo.SalesRate("b", max=0.06)], {}),
}


def stated(name):
    limits, keys = CASES[name]
    return problem(constraints=limits, **keys)


@cache
def solved(name):
    return bo.solve(stated(name))


def relaxed_slope(plan, limit):
    """By Richardson's extrapolation from two steps. A fixed sum is relaxed on whichever side gains."""

    def gain(key, step):
        others = [x.replace(**{key: getattr(x, key) + step}) if x is limit else x for x in plan.problem.constraints]
        return bo.solve(plan.problem.replace(constraints=others), guess=plan).profit - plan.profit

    sides = [(key, way) for key, way in (("max", 1), ("min", -1)) if getattr(limit, key) is not None]
    steps = [(key, way * 2e-3 * (getattr(limit, key) or 0.1)) for key, way in sides]
    return sum((4 * gain(key, step / 2) - gain(key, step)) / step for key, step in steps)


def prices(plan):
    return {name: result.shadow_price for name, result in plan.constraints.items()}


@pytest.mark.parametrize("name", CASES)
def test_each_price_is_that_of_relaxing_its_limit_alone(name):
    plan = solved(name)
    slopes = {limit.name: relaxed_slope(plan, limit) for limit in plan.problem.constraints}
    scale = max(abs(result.charge) for result in plan.constraints.values())
    assert prices(plan) == pytest.approx(slopes, rel=0.01, abs=2e-3 * scale)
    for own, result in plan.constraints.items():
        assert "relaxing it alone" in result.note
        assert all((f'"{other}"' in result.note) == (other != own) for other in plan.constraints)
    assert [check for check in bo.verify(plan).checks if not check.passed] == []


def test_a_rate_that_adds_up_to_the_budget_takes_from_the_worst_instant():
    """The stretch that gives up its spend grows as the root of the step, and so does the slope's error."""
    plan = bo.solve(problem(constraints=STEADY))
    raised = [bo.solve(problem(constraints=[bo.SpendRate("a", max=0.5 + step), STEADY[1]])) for step in (1e-4, 4e-4)]
    near, far = ((other.profit - plan.profit) / step for other, step in zip(raised, (1e-4, 4e-4), strict=True))
    assert prices(plan) == pytest.approx({"a": 2 * near - far, "b": 0.0}, rel=0.01)
    assert bo.verify(plan).passed


def test_each_bound_of_a_band_has_its_own_slope_when_one_is_doubled():
    band = bo.SpendRate("a", min=3, max=5)
    alone, doubled = (bo.solve(problem(constraints=[band, *more])) for more in ([], [bo.SpendRate("b", min=3)]))
    before, after = (plan.sensitivities() for plan in (alone, doubled))
    assert before["constraint.a.min"].derivative < 0
    assert after["constraint.a.min"].derivative == 0
    assert after["constraint.a.max"].derivative == pytest.approx(before["constraint.a.max"].derivative, rel=1e-3)
    assert after["market.bp"].derivative == pytest.approx(before["market.bp"].derivative, rel=1e-4)


@pytest.mark.parametrize("name", ON_SPEND)
def test_pontryagin_gives_the_same_prices(name):
    plan = bo.solve(stated(name), method="forward-backward")
    assert prices(plan) == pytest.approx(prices(solved(name)), rel=2e-3, abs=1e-3)
    assert bo.verify(plan).passed


@pytest.mark.parametrize("backend", BACKENDS)
def test_shooting_and_each_back_end_agree(backend):
    ours, theirs = bo.solve(stated("channels"), backend=backend), bo.solve(stated("channels"), method="shooting")
    assert prices(ours) == pytest.approx(prices(theirs), rel=1e-3)


@pytest.mark.parametrize(
    "limits",
    [
        CHANNELS[::2],
        [*CHANNELS[:2], bo.Budget("c", max=17.01)],
        [bo.SpendRate("a", max=2), bo.Budget("b", min=30, max=30)],
        [bo.SpendRate("a", max=2, during=(0, 8)), bo.SpendRate("b", max=2, during=(8, 14))],
        [bo.Pointwise("a", lambda v: v.spend["q"] - v.spend["p"], max=0), bo.Budget("b", max=30)],
    ],
)
def test_limits_that_only_bind_together_keep_their_prices(limits):
    for result in bo.solve(problem(constraints=limits)).constraints.values():
        assert result.multiplier is None
        assert "overlaps" not in (result.note or "")


@pytest.mark.parametrize("name", ["channels", "rates"])
def test_a_wrong_price_among_them_fails_verification(name):
    plan = solved(name)
    for own, result in plan.constraints.items():
        wrong = dataclasses.replace(result, shadow_price=1.02 * result.shadow_price + 0.05)
        checks = bo.verify(dataclasses.replace(plan, constraints={**plan.constraints, own: wrong})).checks
        assert [check.name for check in checks if not check.passed] == [f'price of "{own}" alone']


def test_a_saved_plan_keeps_prices_notes_and_costates(tmp_path):
    plan = solved("a corrected network")
    (tmp_path / "plan.json").write_text(plan_json(plan))
    opened = bo.load(tmp_path / "plan.json")
    assert opened.constraints == plan.constraints
    assert opened.costate(3.0) == pytest.approx(plan.costate(3.0))
    assert bo.verify(opened).passed


def test_a_plan_stored_with_one_share_of_the_price_opens_and_only_that_fails():
    checks = bo.verify(bo.load(Path(__file__).parent / "stored/overlapping.json")).checks
    failed = [check.name for check in checks if not check.passed]
    assert failed
    assert all(name.endswith(" alone") for name in failed)
