"""Campaigns as people read them: summaries, tables, plots and files, and the figures that only those hold."""

import csv
import dataclasses
import datetime
import io
import json
import math
from itertools import pairwise

import networkx as nx
import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import bassopt as bo
from bassopt.files import plans
from bassopt.files.schedules import read_schedule

MARKET = bo.Market(p0=0.002, q0=0.15, margin=100, discount=0.01, size=100_000)
TV = bo.Channel("tv", bp=0.004, scale=20_000, half_life=1.5)
SEARCH = bo.Channel("search", bp=0.002, scale=10_000)
ODD, CURRENCY = "=<b>$x^$[red]", "@<i>$_^$"


def campaign(market=MARKET, channels=(TV, SEARCH), horizon=12, **keys):
    keys.setdefault("promotion", bo.Promotion(periods=3))
    return bo.Problem(market=market, channels=channels, horizon=horizon, **keys)


def said(result):
    return " ".join(str(result).split())


def drawn(result, count):
    axes = Figure().subplots(1, count, squeeze=False)[0]
    result.plot(axes)
    axes[0].figure.savefig(io.BytesIO(), format="png", dpi=20)
    return axes


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def launch():
    return bo.solve(
        campaign(
            MARKET.replace(margin=None, recurring=4, churn=0.1),
            (TV, SEARCH.replace(name=ODD)),
            datetime.date(2027, 7, 1),
            start=datetime.date(2027, 1, 1),
            time_unit="day",
            currency=CURRENCY,
            price=bo.Price(base=150, unit_cost=60, elasticity=2),
            promotion=bo.Promotion(periods="month", until=datetime.date(2027, 4, 16)),
            constraints=[bo.Budget("quarterly", max=200_000, every="quarter"), bo.Cash("funding", min=-1e6)],
        ).assign({"market.p0": 1e-4, "market.q0": 0.01, "market.discount": 3e-4})
    )


def test_the_table_has_calendar_periods_and_no_stocks(launch):
    table = launch.table()
    assert list(table) == ["start", "end", "tv", ODD, "sales", "adoption", "price", "active", "cash"]
    assert [f"{end:%m-%d}" for end in table["end"]] == ["02-01", "03-01", "04-01", "04-16"]
    assert table["price"].tolist() == pytest.approx(launch.price([15, 45, 75, 100]))
    assert table[["tv", ODD]].sum().sum() == pytest.approx(launch.spent)
    assert table.attrs == {"currency": CURRENCY}
    by_quarter = launch.table("quarter")[["tv", ODD]].sum(axis=1)
    assert by_quarter.tolist() == pytest.approx(list(launch.constraints["quarterly"].value.values()))
    with pytest.raises(bo.InputError, match='or "week", "month"'):
        launch.table("fortnight")


def test_the_summary_has_the_price_and_each_window(launch):
    keys = json.loads(json.dumps(plans.summary(launch), allow_nan=False))
    assert keys["price"] == pytest.approx(launch.price(keys["t"])) and keys["price"][-1] == 150
    assert keys["currency"] == CURRENCY and "adopters" not in keys
    assert list(keys["constraints"]["quarterly"]["shadow_price"]) == ["0", "1"]
    assert "2027-04-01 2027-04-15 at most 200,000" in said(launch)
    assert f"earns {launch.profit:,.0f} {CURRENCY}" in said(launch) and "stock:" not in said(launch)


def test_names_and_the_currency_stay_text(launch, tmp_path):
    bo.report(launch, tmp_path)
    for page in (launch._repr_html_(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "=&lt;b&gt;$x^$" in page and "@&lt;i&gt;$_^$" in page and "<b>" not in page and "<i>" not in page
    header = next(csv.reader((tmp_path / "schedule.csv").read_text(encoding="utf-8").splitlines()))
    assert header == ["t", "tv", f"'{ODD}", "adoption", "price", "active", "cash"]
    assert list(read_schedule(tmp_path / "schedule.csv", launch.problem).columns) == ["tv", ODD]
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.value in (ODD, CURRENCY)]
    assert [cell.data_type for cell in cells] == ["s", "s", "s"]
    titles = [ax.get_title("left") for ax in drawn(launch, 5)]
    assert titles == ["Spend", "Adoption", r"Price (@<i>\$_^\$)", "Active customers", r"Cash (@<i>\$_^\$)"]


def test_a_channel_keeps_a_name_that_a_state_has():
    plan = bo.solve(campaign(channels=[SEARCH.replace(name="cash")], constraints=[bo.Cash("funding", min=-1e6)]))
    table = plan.table()
    assert table["cash"].sum() == pytest.approx(plan.spent)
    assert table["state:cash"].iloc[-1] == pytest.approx(100 * plan.adopters - plan.spent)


def test_many_channels_are_stacked_and_the_smallest_summed():
    channels = [SEARCH.replace(name=f"c{k}", bp=2e-4 * (k + 1)) for k in range(12)]
    plan = bo.solve(campaign(channels=channels, currency="$"))
    assert legend(drawn(plan, 1)[0]) == [*(f"c{k}" for k in range(3, 12)), "3 others"]
    # Under the square root, each channel's spend goes as the square of its lift, and those sum to 650.
    assert f"${plan.spent:,.0f} in all, 22% on c11, 19% on c10, 15% on c9 and 44% on the other 9" in said(plan)


def test_adopters_lead_wherever_they_are_the_objective():
    problem = campaign(MARKET.replace(margin=None), objective="adopters", constraints=[bo.Budget("total", max=1e5)])
    plan = bo.solve(problem)
    decay = math.exp(-0.152 * 12)
    assert plan.baseline_adopters == pytest.approx(1e5 * (1 - decay) / (1 + 75 * decay))
    assert plan.optima[0] == pytest.approx(plan.adopters) and -1e5 < plan.profit < -0.9e5
    assert said(plan).startswith(f"The best plan reaches {plan.adopters:,.0f} adopters by t = 12, against 6,")
    assert "adopters per unit of spend" in said(plan)
    assert plans.summary(plan)["adopters"] == pytest.approx(1e5 * plan.adoption(12))
    assert "in the optimal number of adopters" in said(plan.sensitivities())
    assert said(bo.evaluate(problem, plan)).startswith(f"Your schedule reaches {plan.adopters:,.0f} adopters")
    comparison = bo.compare({"small": plan, "large": problem.assign({"constraint.total.max": 2e5})})
    lost = comparison.plans["large"].adopters - plan.adopters
    assert f"it loses {lost:,.0f} adopters" in said(comparison)
    assert drawn(comparison, 1)[0].get_title("left") == "Total spend"


def test_a_sweep_has_a_column_for_each_window():
    problem = campaign(objective="adopters", currency="EUR", constraints=[bo.Budget("each", max=1e4, every=4)])
    sweep = bo.sweep(problem, {"constraint.each.max": [1e4, 2e4]})
    assert sweep.table()["each[2].value"].tolist() == pytest.approx([1e4, 2e4])
    assert "The number of adopters runs from" in said(sweep)
    assert [ax.get_title("left") for ax in drawn(sweep, 2)] == ["Adopters", "Spend (EUR)"]


def test_a_repeating_budget_has_one_simulated_value():
    bonus, each = bo.Channel("bonus", bq=0.05, cost="per-referral", scale=10), bo.Budget("each", max=2, every=4)
    problem = campaign(MARKET.replace(size=1, p0=0.02), [bonus], constraints=[each], currency="$")
    plan = bo.solve(problem.replace(network=bo.Complete(nodes=5)))
    simulation = bo.simulate(plan, runs=200)
    assert f"each at most $2 ${simulation.constraints['each']:.4g}" in said(simulation)


def test_an_s_curve_is_the_best_found():
    plan = bo.solve(campaign(channels=[SEARCH.replace(response="hill", slope=2)]))
    assert said(plan).startswith("The best plan found earns")


@pytest.mark.parametrize("discount", [0.0, 0.01])
def test_later_sales_and_subscriptions_are_counted(discount):
    season = bo.Series(t=[0, 6], values=[0.5, 1.2], repeat=12)
    market = MARKET.replace(margin=None, discount=discount, recurring=3, churn=0.02, season=season)
    plan = bo.solve(campaign(market, [TV], price=bo.Price(base=100, unit_cost=60, elasticity=2)))

    def profit(spend, price, t):
        def slopes(t, y, spend, price, season):
            adoption, stock, active, _ = y
            rate = season * math.exp(-2 * (price / 100 - 1)) * (0.002 + 0.004 * stock + 0.15 * adoption)
            sales, filling = rate * (1 - adoption), math.log(2) / 1.5 * (math.sqrt(spend / 20_000) - stock)
            money = 1e5 * ((price - 60) * sales + 3 * active) - spend
            return [sales, filling, sales - 0.02 * active, math.exp(-discount * t) * money]

        y = np.zeros(4)
        for first, last in pairwise(t):
            now = (first + last) / 2
            given = (spend(now), price(now)) if now < 12 else (0.0, 100.0)
            y = solve_ivp(slopes, (first, last), y, args=(*given, 0.5 if now % 12 < 6 else 1.2), rtol=1e-8).y[:, -1]
        return y[-1]

    t = [0, 4, 6, 8, *range(12, 240, 6), 2000]
    ours, idle = profit(lambda t: plan.spend(t)["tv"], plan.price, t), profit(lambda t: 0, lambda t: 100, t)
    assert plan.gain_with_later_sales == pytest.approx(ours / idle - 1, rel=1e-3)


def test_subscriptions_that_never_end_have_no_finite_gain():
    assert bo.solve(campaign(MARKET.replace(discount=0, recurring=3))).gain_with_later_sales is None


@pytest.mark.parametrize(
    ("changes", "is_bounded"),
    [
        ({}, True),
        ({"market": MARKET.replace(margin=bo.Series(t=[0, 6], values=[100, 50]), recurring=2)}, True),
        ({"constraints": [bo.Ramp("smooth", max=10)]}, True),
        ({"market": MARKET.replace(margin=bo.Series(t=[0, 6], values=[50, 100]))}, False),
        ({"market": MARKET.replace(margin=-5, recurring=2)}, False),
        ({"market": MARKET.replace(margin=None), "price": bo.Price(base=9, unit_cost=5, elasticity=2)}, False),
        ({"channels": [bo.Channel("bonus", bq=0.01, cost="per-sale")]}, False),
        ({"constraints": [bo.Cash("funding", min=-10)]}, False),
        ({"objective": "adopters", "constraints": [bo.Budget("total", max=10)]}, False),
    ],
)
def test_message_passing_bounds_the_profit_only_where_sooner_is_better(launch, changes, is_bounded):
    problem = campaign(network=bo.Graph(nx.karate_club_graph()), **changes)
    course = dataclasses.replace(launch.course, problem=problem)
    plan = dataclasses.replace(launch, course=course)
    assert plan.upper_bound == (plan.profit if is_bounded else None)
