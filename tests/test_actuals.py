"""Re-planning from actuals: against the plan's own table, and against plain integrations of what happened."""

import datetime
import json
import math
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import GROUPS, MARKET, problem

import bassopt as bo
from bassopt.cli import main
from bassopt.files.plans import plan_json, summary
from bassopt.replanning import remaining

SIZE = 1000
TV = bo.Channel("TV", bp=0.05, scale=500, half_life=1.5)
BONUS = bo.Channel("bonus", bq=0.2, response="hill", scale=3, cost="per-referral")
COUPON = bo.Channel("coupon", bp=0.01, scale=2, cost="per-sale")
SEASON = bo.Series(t=[0, 1, 3], values=[0.8, 1.0, 1.4], repeat=4)
PRICE = bo.Price(base=30, unit_cost=15, elasticity=2, learning=0.2, experience=100)
DATED = {"time_unit": "month", "start": datetime.date(2027, 1, 1)}
MANY = MARKET.replace(size=SIZE)
RULES = [bo.Cash("funding", min=-5000), bo.Ramp("smooth", max=300, min=-60), bo.Budget("each", max=900, every=2)]


def launch(*channels, market=(), periods=6, **keys):
    money = {} if "price" in keys else {"margin": 20}
    market = bo.Market(**{"p0": 0.01, "q0": 0.3, "discount": 0.05, "size": SIZE} | money | dict(market))
    promotion = bo.Promotion(until=6, periods=periods)
    return bo.Problem(market=market, channels=channels or (TV,), horizon=8, promotion=promotion, **keys)


SUBSCRIBERS = {"season": SEASON, "recurring": 2, "churn": 0.3}
DRAWS = {"p0": [0.004, 0.01, 0.02], "size": [600, 1000, 2000], "adopted": [0.5, 0.3, 0.15]}
CAMPAIGN_DRAWS = {
    "size": [800, 1000, 1500],
    "channel.TV.bp": [0.03, 0.05, 0.08],
    "channel.TV.half_life": [0.5, 1.5, 4],
    "season.3": [1.2, 1.4, 1.9],
    "churn": [0.1, 0.3, 0.5],
}
SCENARIOS = {
    "bass": lambda: problem(12, market=MANY, constraints=[bo.Budget("total", max=20_000)], **DATED),
    "per contact": lambda: problem(12, promotion=bo.Promotion(cost="per-contact")),
    "segments": lambda: problem(12, segments=GROUPS, promotion=bo.Promotion(targeted=True)),
    "history": lambda: problem(12, network=bo.Line(), history=bo.History(5)),
    "named adopters": lambda: problem(12, network=bo.Graph(nx.path_graph(5), adopters=[1])),
    "seeds": lambda: launch(
        market=SUBSCRIBERS, network=bo.Graph(nx.path_graph(4)), seeding=bo.Seeding(1, cost=1), constraints=RULES[::2]
    ),
    "everything": lambda: launch(TV, BONUS, COUPON, market=SUBSCRIBERS, price=PRICE, **DATED),
    "free levels": lambda: launch(market=SUBSCRIBERS, price=PRICE, periods=None),
    "rules": lambda: launch(market=SUBSCRIBERS, price=PRICE, constraints=RULES),
    "campaign on a line": lambda: launch(market=SUBSCRIBERS, network=bo.Line()),
    "own state": lambda: launch(
        states=[bo.State("buzz", start=1, rate=lambda v: v.sales / SIZE - 0.1 * v.state["buzz"])],
        rates=lambda v, p, q: (p, q * v.state["buzz"]),
    ),
    "draws": lambda: problem(12, market=MANY.replace(adopted=0.3), draws=DRAWS),
    "draws of amounts": lambda: problem(
        12,
        market=MANY.replace(adopted=0.3),
        draws={"size": DRAWS["size"]},
        promotion=bo.Promotion(draws_share="amounts"),
    ),
    "draws on a line": lambda: problem(12, network=bo.Line(), draws={"q0": [0.05, 0.3]}),
    "campaign draws": lambda: launch(market=SUBSCRIBERS, draws=CAMPAIGN_DRAWS),
    "late": lambda: problem(12, market=MANY.replace(adopted=0.5, q0=0.3), **DATED),
}


@cache
def plan_of(name):
    return bo.solve(SCENARIOS[name]())


def left(name, actuals, refit=False):
    return remaining(plan_of(name), None, None, None, None, actuals, refit)


def assert_continues(rest, plan, now):
    t = (plan.problem.campaign - now) * np.array([0.03, 0.21, 0.43, 0.69, 0.93])
    theirs = plan.course.spend(t + now)
    assert rest.course.spend(t) == pytest.approx(theirs, abs=1e-3 * theirs.max())
    assert rest.course.controls(t) == pytest.approx(plan.course.controls(t + now), rel=1e-4)
    assert rest.course.revenue_rate(t) == pytest.approx(plan.course.revenue_rate(t + now), rel=2e-4)
    assert rest.adoption(t) == pytest.approx(plan.adoption(t + now), abs=1e-5)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if "draws" not in name])
def test_the_plans_own_table_returns_the_rest_of_the_plan(name):
    plan = plan_of(name)
    rest = bo.replan(plan, actuals=plan.table()[:2], refit=True)
    assert_continues(rest, plan, rest.actuals.times[-1])
    assert rest.refit.factor == pytest.approx(1, abs=1e-5)
    assert not [warning for warning in rest.stored_warnings if "explain" in warning]
    forecast = rest.actuals.forecast()
    assert list(forecast["new_sales"]) == pytest.approx(list(forecast["old_sales"]), rel=1e-3)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if "draws" in name])
def test_with_no_sales_seen_each_draw_goes_on_as_planned(name):
    assert_continues(bo.replan(plan_of(name), at=2), plan_of(name), 2)


def test_a_total_spend_is_split_as_planned():
    table = plan_of("bass").table()[:2]
    spend = left(
        "bass", table[["start", "end", "sales"]].assign(spend=2 * (table["p"] + table["q"]))
    ).review.past.amounts
    assert SIZE * spend == pytest.approx(2 * table[["p", "q"]].to_numpy())


def happened(tv, prices, factors):
    """Each period's sales, and then the stock, the active customers and the cash, by a plain integration."""
    x, sales = np.zeros(4), []
    for spend, price, factor, season in zip(tv, prices, factors, [0.8, 1, 1, 1.4], strict=False):

        def rates(t, x, spend=spend, price=price, pace=factor * season):
            f, stock, active, _ = x
            buying = pace * math.exp(-2 * (price / 30 - 1)) * (0.01 + 0.05 * stock + 0.3 * f) * (1 - f)
            cash = (price - 15 * (1 + SIZE * f / 100) ** math.log2(0.8)) * SIZE * buying + 2 * active - spend
            return [buying, math.log(2) / 1.5 * (math.sqrt(spend / 500) - stock), SIZE * buying - 0.3 * active, cash]

        before, x = x[0], solve_ivp(rates, (0, 1), x, rtol=1e-11, atol=1e-13).y[:, -1]
        sales.append(SIZE * (x[0] - before))
    table = {"start": range(len(tv)), "end": range(1, len(tv) + 1), "sales": sales, "TV": tv, "price": prices}
    return pd.DataFrame(table), *x[1:]


@pytest.mark.parametrize("factors", [(0.6, 1.5, 0.9), (2, 0, 0.1), (8, 8, 8)])
def test_the_states_follow_each_periods_own_sales_spend_and_price(factors):
    table, stock, active, cash = happened([300, 0, 450], [22, 35, 28], factors)
    rest, sold = left("rules", table).problem, table["sales"].sum()
    assert (rest.channels[0].stock, rest.market.active) == pytest.approx((stock, active), rel=1e-6)
    assert (rest.market.adopted, rest.price.experience) == pytest.approx((sold / SIZE, 100 + sold), rel=1e-6)
    funding, ramp, under_way, later = rest.constraints
    assert funding.min == pytest.approx(-5000 - cash, rel=1e-6)
    assert (ramp.previous, under_way.max, later.max) == pytest.approx((450, 450, 900))
    assert (rest.market.season.values[0], rest.horizon) == (1.4, 5)


@pytest.mark.parametrize("factor", [0.3, 0.7, 4])
def test_a_refit_finds_the_factor_behind_the_sales(factor):
    rest, notes, review = left("rules", happened([300, 100, 450], [22, 35, 28], [factor] * 3)[0], refit=True)
    assert review.refit[0] == pytest.approx(factor, rel=1e-5)
    assert (rest.market.p0, rest.market.q0, rest.channels[0].bp) == pytest.approx(factor * np.array([0.01, 0.3, 0.05]))
    assert notes[-1].startswith("at the old rates")


def test_other_spend_explains_other_sales_without_a_warning():
    table = happened([0, 0, 0], [40, 40, 40], [1, 1, 1])[0]
    _, notes, review = left("rules", table)
    assert table["sales"].sum() < 0.5 * plan_of("rules").table()["sales"][:3].sum()
    assert (list(review.modelled), notes) == (pytest.approx(list(table["sales"]), rel=1e-6), [])


def test_money_paid_by_the_sale_bought_a_level_by_the_sales_seen():
    table = plan_of("everything").table()[:2].assign(sales=[10, 50], coupon=[30, 25])
    past = left("everything", table).review.past
    assert 2 * past.problem.compiled.level(past.efforts()([0.5, 1.5]))[:, 2] == pytest.approx([3, 0.5], rel=1e-5)


def test_money_paid_by_the_contact_may_go_before_there_is_an_adopter():
    table = plan_of("per contact").table()[:2].assign(sales=[0, 0.02])
    assert left("per contact", table).problem.market.adopted == pytest.approx(0.02)


@pytest.mark.parametrize("by_table", [True, False])
def test_sales_under_plan_bring_a_warning_and_a_refit_lowers_the_forecast(by_table):
    plan = plan_of("late")
    table = plan.table()[:3].assign(sales=lambda x: 0.65 * x["sales"])
    seen = {"actuals": table} if by_table else {"at": 3, "adopted": 0.5 + table["sales"].sum() / SIZE}
    plain, refitted = (bo.replan(plan, **seen, refit=refit) for refit in (False, True))
    assert "35.0% below" in plain.stored_warnings[0] and "--refit" in plain.stored_warnings[0] and plain.refit is None
    old, kept = (plain.actuals.ahead[key][0] for key in ("old_sales", "new_sales"))
    new = refitted.actuals.ahead["new_sales"][0]
    assert new < old < kept and refitted.refit.factor < 0.65


def test_a_collapse_in_the_last_period_is_named():
    table = plan_of("bass").table()[:9]
    table.loc[8, "sales"] *= 0.6
    assert "40.0% below" in left("bass", table).notes[0]


@pytest.mark.parametrize("name", ["draws", "draws of amounts"])
@pytest.mark.parametrize("adopted", [0.26, 0.4])
def test_every_draw_has_sold_the_units_seen(name, adopted):
    rest = remaining(plan_of(name), 2, adopted, None, None).problem
    assert [x.market.adopted * x.size for _, x in rest.members] == pytest.approx([1200 * adopted] * 3)


def test_draws_that_disagreed_on_the_sales_seen_bring_a_warning():
    assert "even where sales are on plan" in left("draws", plan_of("draws").table(6)[:1]).notes[0]
    assert "on plan" not in remaining(plan_of("draws"), 2, None, None, None).notes[0]


def test_a_draw_too_small_for_the_sales_goes():
    rest, notes, _ = left("draws", {"start": [0], "end": [2], "sales": [400]}, refit=True)
    assert list(rest.draws.columns["adopted"]) == pytest.approx([0.7, 0.35])
    assert rest.draws.columns["p0"] / [0.01, 0.02] == pytest.approx([rest.market.q0 / 0.1] * 2)
    assert any("1 draw of 3" in note for note in notes)


def test_each_draw_of_a_campaign_keeps_its_own_stock_customers_and_season():
    rest = left("campaign draws", {"start": [0], "end": [1], "sales": [0.0], "TV": [500]}).problem
    stocks = [1 - 0.5 ** (1 / half_life) for half_life in CAMPAIGN_DRAWS["channel.TV.half_life"]]
    assert [x.channels[0].stock for _, x in rest.members] == pytest.approx(stocks, rel=1e-6)
    assert [x.market.season.values for _, x in rest.members] == [(1, high, 0.8) for high in CAMPAIGN_DRAWS["season.3"]]
    rest = left("campaign draws", {"start": [0, 0.01], "end": [0.01, 2], "sales": [10, 0], "TV": [0, 0]}).problem
    active = 10 * np.exp(-1.995 * np.array(CAMPAIGN_DRAWS["churn"]))
    assert [x.market.active for _, x in rest.members] == pytest.approx(active, rel=1e-4)


def test_a_replan_inside_a_period_keeps_the_later_ones_and_the_ramp():
    plan = plan_of("rules")
    rest = bo.replan(plan, at=1.25)
    assert rest.problem.period_edges == pytest.approx([0, 0.75, 1.75, 2.75, 3.75, 4.75])
    before, ours = plan.table()["TV"], rest.table()["TV"]
    steps = np.diff([before[0], before[1] / 4 + ours[0], *ours[1:]])
    assert steps.min() == pytest.approx(-60, abs=1e-3) and steps.max() <= 300 and bo.verify(rest).passed
    again = remaining(rest, 1.75, None, None, None).problem
    assert (again.promotion.periods, again.constraints[1].previous) == (3, pytest.approx(ours[1]))
    same_period = remaining(rest, 0.25, None, None, None).problem.constraints[1]
    assert (same_period.previous, same_period.under_way) == pytest.approx((before[0], before[1] / 4 + ours[0] / 3))


@pytest.mark.parametrize(
    ("periods", "dates"), [(3, ["02-01", "03-01"]), ("month", ["02-01"]), ("week", ["01-15", "01-22"])]
)
def test_periods_keep_their_dates_after_a_replan_inside_one(periods, dates):
    plan = bo.solve(problem(3, promotion=bo.Promotion(periods=periods), **DATED))
    rest = bo.replan(plan, actuals={"start": ["2027-01-01"], "end": ["2027-01-10"], "sales": [0.01]})
    assert [f"{day:%m-%d %H}" for day in rest.table()["start"]][: 1 + len(dates)] == [
        f"{x} 00" for x in ("01-11", *dates)
    ]


def test_the_record_of_the_fit_goes_on_with_the_sales():
    record = bo.FitRecord(t=(-2, -1, 0), sales=(5, 7), warnings=("few data",))
    plan = bo.solve(problem(4, market=MANY, fit=record))
    rest = bo.replan(plan, actuals={"start": [0, 1], "end": [1, 1.5], "sales": [30, 20]})
    assert rest.problem.fit == record.replace(t=(-3.5, -2.5, -1.5, -0.5, 0), sales=(5, 7, 30, 20))
    assert bo.replan(rest, at=1).problem.fit.t[-1] == -1
    extended = remaining(plan, None, None, None, None, {"period": [1, 2, 3], "sales": [5, 7, 30]}).problem
    assert (extended.horizon, extended.market.adopted) == (3, pytest.approx(0.03))


def test_the_same_sales_again_are_a_new_period_if_the_spend_differs():
    second = bo.replan(plan_of("history"), actuals={"t": [1], "sales": [0.03], "p": [10]})
    assert remaining(second, None, None, None, None, {"t": [1], "sales": [0.03], "p": [8]}).problem.horizon == 10


@pytest.mark.parametrize("name", ["history", "everything", "seeds"])
def test_a_file_may_go_on_from_plan_to_plan_or_start_anew(name, tmp_path):
    plan, table = plan_of(name), plan_of(name).table()
    bo.save(bo.replan(plan, actuals=table[:2]), tmp_path / "plan.json")
    second = bo.load(tmp_path / "plan.json")
    for actuals in (table[:3], second.table()[:1]):
        assert_continues(third := bo.replan(second, actuals=actuals), plan, 3)
    assert remaining(third, None, None, None, None, table[:4]).problem.horizon == plan.problem.horizon - 4
    with pytest.raises(bo.InputError, match="was over when this plan began"):
        bo.replan(second, actuals=table[:2])


def test_a_file_that_revises_the_periods_before_a_replan_is_refused():
    table = plan_of("history").table()[:4]
    second = bo.replan(plan_of("history"), actuals=table[:3])
    table.loc[1, "sales"] *= 1.1
    with pytest.raises(bo.InputError, match="the sales on row 2 were"):
        bo.replan(second, actuals=table)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "Give actuals"),
        ({"at": 2, "refit": True}, "refit needs the sales"),
        ({"at": 2, "adopted": 0.0, "refit": True}, "nothing was sold"),
        ({"at": 2, "adopted": 1e-7, "refit": True}, "no factor on the rates from 0.01 to 100"),
        ({"actuals": {"month": [1], "sales": [9]}, "spent": 3}, "Leave spent out"),
        ({"actuals": {"month": [1], "sales": [9]}, "at": 3}, r"end at 1 \(2027-02-01\)"),
        ({"actuals": 3}, "a file or a table"),
    ],
)
def test_bad_arguments_are_refused(keys, message):
    with pytest.raises(bo.InputError, match=message):
        bo.replan(plan_of("bass"), **keys)


@pytest.mark.usefixtures("unrendered")
def test_the_command_goes_from_the_template_to_a_new_plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    bo.report(plan_of("everything"), "out")
    template = pd.read_csv("out/actuals.csv")
    assert list(template) == ["start", "end", "sales", "TV", "bonus", "coupon", "price"] and len(template) == 6
    template.loc[:1, "sales":] = [[12, 300, 5, 20, 25], [20, 280, 9, 30, 26]]
    template.to_csv("out/actuals.csv", index=False)
    command = ["replan", "out/plan.json", "--actuals", "out/actuals.csv", "--refit"]
    assert main([*command, "--json", "--out", "out"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["actuals"]["end"], result["actuals"]["sales"]) == (["2027-02-01", "2027-03-01"], [12, 20])
    assert result["actuals"]["spend"]["TV"] == pytest.approx([300, 280]) and result["refit"]["factor"] < 1
    assert result["verification"]["passed"] and "Plan and actual" in Path("out/report.html").read_text()
    assert pd.read_csv("out/actuals.csv").equals(template)
    saved = bo.load("out/plan.json")
    assert (summary(saved)["actuals"], saved.refit.factor) == (result["actuals"], result["refit"]["factor"])
    assert list(saved.actuals.table()["price"]) == pytest.approx([25, 26]) and "old forecast" in str(saved)
    assert main(command) == 2


def test_a_stored_replan_comes_back_whole_and_goes_on():
    file = Path(__file__).parent / "stored" / "replanned.json"
    plan, kept = bo.load(file), json.loads(file.read_text())
    assert summary(plan)["actuals"] == kept["actuals"] and plan.refit.factor == kept["refit"]["factor"]
    assert json.loads(plan_json(plan))["stored"] == kept["stored"]
    assert bo.solve(plan.problem).profit == pytest.approx(kept["profit"], rel=1e-6)
    assert_continues(bo.replan(plan, actuals=plan.table()[:1]), plan, 0.5)
