"""`evaluate`: a user's schedule beside the optimum."""

import json
import math

import pytest
from scipy.integrate import solve_ivp
from support import MARKET, case, problem

import bassopt as bo
from bassopt.files.output import write_files
from bassopt.files.plans import plan_files


def amounts(*rows):
    return dict(zip(("start", "end", "p", "q"), zip(*rows, strict=True), strict=True))


def bass_profit(spend_p, spend_q, horizon=20):
    """The paper's profit per consumer, integrated without bassopt."""

    def change(t, y):
        sales = (1 - y[0]) * (0.01 + 0.01 * spend_p(t) ** 0.5 + (0.1 + 0.1 * spend_q(t) ** 0.5) * y[0])
        return sales, math.exp(-0.01 * t) * (1000 * sales - spend_p(t) - spend_q(t))

    return solve_ivp(change, (0, horizon), [0, 0], rtol=1e-11, atol=1e-12).y[1, -1]


def test_a_flat_total_against_an_independent_integration():
    result = bo.evaluate(problem(market=MARKET.replace(size=100)), flat=3000)
    assert result.profit == pytest.approx(100 * bass_profit(lambda t: 0.75, lambda t: 0.75), rel=1e-7)
    assert result.spent == pytest.approx(3000) == result.optimum_same_spend.spent
    assert result.optimal_profit_same_spend == pytest.approx(100 * bo.solve(case("limit-budget")).profit, rel=1e-6)
    assert result.baseline < result.profit < result.optimal_profit_same_spend < result.optimal_profit
    keys = json.loads(json.dumps(result.as_dict(), allow_nan=False))
    assert list(keys) == [
        "profit",
        "optimal_profit",
        "optimal_profit_same_spend",
        "baseline",
        "spent",
        "broken",
        "warnings",
        "lasting_added_profit",
    ]
    assert (keys["broken"], keys["warnings"]) == ({}, [])
    assert f"{result.profit:,.0f}" in str(result)


def test_rates_run_straight_between_their_times():
    result = bo.evaluate(problem(), {"t": [0, 20], "p": [4, 0], "q": [0, 2]})
    assert result.profit == pytest.approx(bass_profit(lambda t: max(4 - t / 5, 0), lambda t: t / 10), rel=1e-7)


def test_a_flat_total_goes_where_it_has_an_effect():
    result = bo.evaluate(problem(market=MARKET.replace(bq=0), promotion=bo.Promotion(until=5)), flat=10)
    assert result.course.spend([4.0, 6.0]).ravel() == pytest.approx([2, 0, 0, 0])
    assert bo.evaluate(problem(promotion=bo.Promotion(cost="per-contact")), flat=10).spent == pytest.approx(10)


def test_nothing_spent_is_the_baseline():
    result = bo.evaluate(problem(), flat=0)
    assert result.profit == pytest.approx(result.baseline, rel=1e-7) == result.optimal_profit_same_spend


@pytest.mark.parametrize(
    ("name", "horizon"), [("limit-windows", 20), ("limit-budget-line", math.inf), ("paper-per-contact", 4)]
)
def test_our_own_schedule_earns_the_plans_profit(name, horizon, tmp_path):
    plan = bo.solve(case(name).replace(horizon=horizon))
    write_files(tmp_path, plan_files(plan))
    result = bo.evaluate(plan.problem, tmp_path / "schedule.csv")
    assert result.profit == pytest.approx(plan.profit, rel=1e-6) == result.optimal_profit_same_spend
    assert (result.broken, result.warnings) == ({}, ())


def test_a_booked_plan_in_each_of_its_forms(tmp_path):
    plan = bo.solve(case("limit-segment").replace(time_unit="quarter", start="2027-02-15"))
    write_files(tmp_path, plan_files(plan))
    for schedule in (plan, plan.table(), tmp_path / "plan.xlsx"):
        result = bo.evaluate(plan.problem, schedule)
        assert (result.profit, result.broken, result.warnings) == (pytest.approx(plan.profit, rel=1e-7), {}, ())


def test_a_plan_for_another_market_is_its_money():
    plan = bo.solve(problem())
    assert bo.evaluate(problem(market=MARKET.replace(size=2)), plan).spent == pytest.approx(plan.spent, rel=1e-5)


def test_broken_constraints_give_way_only_as_far_as_they_must():
    limits = [bo.Budget("total", max=30), bo.SpendRate("pace", max=3), bo.Adoption("reach", at=20, min=0.5)]
    modest = bo.evaluate(problem(constraints=limits), amounts((0, 10, 30, 10)))
    assert {name: (breach.value, breach.bound) for name, breach in modest.broken.items()} == {
        "total": (pytest.approx(40), 30),
        "pace": (pytest.approx(4), 3),
    }
    assert list(modest.optimum_same_spend.constraints) == ["pace", "reach", "same spend"]
    assert 'sets aside "total",' in modest.warnings[0]

    lavish = bo.evaluate(problem(constraints=limits), flat=80)
    assert list(lavish.optimum_same_spend.constraints) == ["reach", "same spend"]
    assert lavish.optimal_profit_same_spend > lavish.profit


def test_spend_outside_the_campaign():
    result = bo.evaluate(problem(promotion=bo.Promotion(until=10, periods=2)), amounts((0, 2, 1, 1), (15, 25, 10, 0)))
    assert result.spent == pytest.approx(7)
    assert result.broken["promotion.until"].value == pytest.approx(5)
    assert "after the horizon" in result.warnings[0] and "varies within" in result.warnings[1]


def test_an_endless_campaign():
    endless = problem(math.inf)
    with pytest.raises(bo.InputError, match="endless campaign"):
        bo.evaluate(endless, flat=10)
    assert bo.evaluate(endless, amounts((0, 10, 5, 5))).optimum_same_spend.spent == pytest.approx(10)
    lavish = bo.evaluate(endless, amounts((0, 10, 500, 500)))
    assert lavish.optimal_profit_same_spend == pytest.approx(lavish.optimal_profit)
    assert "puts the rest off" in lavish.warnings[0]


@pytest.mark.parametrize(
    "keys", [{}, {"flat": -1}, {"flat": math.nan}, {"flat": "5"}, {"schedule": 5}, {"schedule": "a", "flat": 1}]
)
def test_bad_arguments(keys):
    with pytest.raises(bo.InputError):
        bo.evaluate(problem(), **keys)


def test_a_saved_plan_is_a_schedule(tmp_path):
    plan = bo.solve(problem())
    bo.save(plan, tmp_path / "plan.json")
    result = bo.evaluate(problem(), tmp_path / "plan.json")
    assert result.profit == pytest.approx(plan.profit, rel=1e-8)
    assert "The best plan earns the same." in " ".join(str(result).split())


def test_a_schedule_may_be_a_list_of_rows():
    rows = [{"start": 0, "end": 10, "p": 10}, {"start": 10, "end": 20, "p": 10, "q": 20}]
    expected = bass_profit(lambda t: 1, lambda t: 2 * (t > 10))
    assert bo.evaluate(problem(), rows).profit == pytest.approx(expected, rel=1e-7)


def test_a_month_in_place_of_a_day_asks_for_the_day():
    with pytest.raises(bo.InputError, match="Write it as 2027-01-31"):
        bo.evaluate(problem(time_unit="month", start="2027-01-01"), amounts(("2027-02", "2027-03", 1, 1)))
