"""A plan's finance figures: that they add up, and that each is what it says by another road."""

import copy
import dataclasses
import datetime
import math
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import GROUPS, MARKET, problem

import bassopt as bo
from bassopt.files.plans import summary
from bassopt.results import later_sales

FREE = MARKET.replace(discount=0, size=1000)
LAUNCH = bo.Market(p0=0.002, q0=0.15, margin=100, discount=0, size=100_000)
TV = bo.Channel("tv", bp=0.004, scale=20_000, half_life=1.5)
BONUS = bo.Channel("bonus", bq=0.02, cost="per-referral", scale=10)
EARLY = bo.Promotion(periods=3, until=6)
# A market near its end, in which two years of promotion only bring sales forward.
MATURE = problem(2, market=bo.Market(p0=0.016, q0=0.39, bp=0.05, bq=0.2, margin=100, discount=0.1, adopted=0.75))


def launch(market=LAUNCH, channels=(TV, BONUS), **keys):
    return bo.Problem(market=market, channels=channels, **{"horizon": 12, "promotion": EARLY} | keys)


# With no discount, the added cash at the end is the added profit.
UNDISCOUNTED = {
    "p and q": lambda: problem(market=FREE, promotion=bo.Promotion(until=8)),
    "targeted contacts": lambda: problem(
        market=FREE, segments=GROUPS, promotion=bo.Promotion(targeted=True, cost="per-contact")
    ),
    "graph": lambda: problem(8, market=FREE, network=bo.Graph(nx.path_graph(4))),
    "draws": lambda: problem(market=FREE, draws={"p0": [0.005, 0.02], "size": [500, 2000]}),
    "campaign": launch,
    "campaign over draws": lambda: launch(draws={"q0": [0.1, 0.2], "size": [8e4, 1.5e5]}),
    "price and subscriptions": lambda: launch(
        LAUNCH.replace(margin=None, recurring=3, churn=0.1, season=bo.Series(t=[0, 4], values=[0.5, 1.2])),
        price=bo.Price(base=150, unit_cost=90, elasticity=2, learning=0.1, experience=2000),
    ),
    "history": lambda: problem(10, market=FREE.replace(adopted=0.2), network=bo.Line(), history=bo.History(4)),
}


@pytest.mark.parametrize("name", UNDISCOUNTED)
def test_the_figures_add_up(name):
    plan = bo.solve(UNDISCOUNTED[name]())
    table, added = plan.finance(4), plan.profit - plan.baseline
    assert list(table) == [
        *("start", "end", "spend", "sales", "baseline_sales", "added_sales", "revenue", "added_revenue", "added_cash")
    ]
    assert len(table) == 4 + (plan.problem.campaign < plan.problem.horizon) and table["end"].iloc[-1] == plan.end
    assert table["spend"][:4].tolist() == pytest.approx(plan.table(4)[list(plan.channels)].sum(axis=1).tolist())
    assert table["revenue"].sum() - table["spend"].sum() == pytest.approx(plan.profit)
    assert table["added_cash"].iloc[-1] == pytest.approx(added) == pytest.approx(plan.roi * plan.spent)
    assert table["added_sales"].sum() == pytest.approx(plan.adopters - plan.baseline_adopters)
    assert table["added_sales"].sum() * plan.cost_per_added_sale == pytest.approx(plan.spent)
    segments = plan.table(by="segment")
    assert (segments["spend_per_head"] @ segments["size"]) == pytest.approx(plan.spent)
    assert (segments["adoption"] @ segments["size"]) == pytest.approx(plan.adopters)
    assert (segments["baseline_adoption"] @ segments["size"]) == pytest.approx(plan.baseline_adopters)
    channels = plan.table(by="channel")
    assert channels["spend"].sum() == pytest.approx(plan.spent)
    # Nothing limits these plans, so a little more of any channel just earns itself back.
    assert channels["marginal_roi"].tolist() == pytest.approx([0] * len(channels), abs=1e-3)
    assert (channels["added_profit"] > 0).all()


def test_cash_payback_and_a_channel_against_a_plain_integration():
    search = bo.Channel("search", bp=0.002, scale=10_000)
    plan = bo.solve(launch(LAUNCH.replace(discount=0.02), (TV, search)))

    def totals(end, tv=1.0, search=1.0):
        """The cash, the profit, and the present value of the spend on tv."""

        def slopes(t, y, on_tv, on_search):
            adoption, stock, *_ = y
            sales = (0.002 + 0.004 * stock + 0.002 * math.sqrt(on_search / 1e4) + 0.15 * adoption) * (1 - adoption)
            cash, present = 1e7 * sales - on_tv - on_search, math.exp(-0.02 * t)
            return [sales, math.log(2) / 1.5 * (math.sqrt(on_tv / 2e4) - stock), cash, present * cash, present * on_tv]

        y = np.zeros(5)
        for first, last in ((0, 2), (2, 4), (4, 6), (6, 12)):
            spend = plan.spend(first + 1)
            given = tv * spend["tv"], search * spend["search"]
            y = solve_ivp(slopes, (first, np.clip(end, first, last)), y, args=given, rtol=1e-10, atol=1e-12).y[:, -1]
        return y[2:]

    def added_cash(t):
        return totals(t)[0] - totals(t, 0, 0)[0]

    assert plan.finance()["added_cash"].tolist() == pytest.approx([added_cash(t) for t in (2, 4, 6, 12)], rel=1e-5)
    assert added_cash(0.999 * plan.payback) < 0 < added_cash(1.001 * plan.payback)
    (_, whole, cost), (_, without, _) = totals(12), totals(12, tv=0)
    tv = plan.table(by="channel").iloc[0]
    assert (tv["channel"], tv["added_profit"]) == ("tv", pytest.approx(whole - without, rel=1e-6))
    assert tv["roi"] == pytest.approx((whole - without) / cost, rel=1e-6)


def test_a_channels_added_profit_over_draws_is_the_mean_of_each_draws():
    channels = TV, bo.Channel("creators", bq=0.04, scale=10_000)
    plan = bo.solve(launch(channels=channels, draws={"q0": [0.1, 0.3]}, promotion=bo.Promotion(periods=4)))
    without = plan.table().assign(tv=0.0)
    each = [bo.evaluate(member, without).profit for _, member in plan.problem.members]
    assert plan.table(by="channel")["added_profit"][0] == pytest.approx(plan.profit - np.mean(each), rel=1e-6)


def test_a_warning_of_a_loss_is_copied_once():
    plan = bo.solve(MATURE)
    copies = dataclasses.replace(plan), copy.copy(plan), pickle.loads(pickle.dumps(bo.solve(MATURE)))
    assert [each.warnings for each in copies] == [plan.warnings] * 3 and len(plan.warnings) == 1


def test_under_a_budget_each_marginal_return_is_its_price():
    plan = bo.solve(problem(market=FREE, constraints=[bo.Budget("total", max=10_000)]))
    price = plan.constraints["total"].shadow_price
    assert price > 1 and plan.table(by="channel")["marginal_roi"].tolist() == pytest.approx([price] * 2, rel=1e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: MATURE,
        lambda: problem(5, market=MARKET.replace(p0=0)),
        lambda: problem(6, network=bo.Ring(4), draws={"q0": [0.05, 0.2]}),
        lambda: launch(LAUNCH.replace(discount=0.02, recurring=2, churn=0.05), promotion=bo.Promotion(periods=3)),
    ],
)
def test_the_lasting_profit_is_an_evaluation_on_an_infinite_horizon(make):
    plan = bo.solve(stated := make())
    endless = stated.replace(horizon=math.inf, promotion=stated.promotion.replace(until=stated.horizon))
    evaluation = bo.evaluate(endless, plan)
    assert plan.lasting_added_profit == pytest.approx(evaluation.profit - evaluation.baseline, rel=1e-5)
    assert plan.lasting_roi / plan.roi == pytest.approx(plan.lasting_added_profit / (plan.profit - plan.baseline))


def test_a_plan_that_only_pulls_sales_forward_says_so_first_and_its_advice_works():
    plan = bo.solve(MATURE)
    assert plan.gain > 0 > plan.gain_with_later_sales and plan.roi > 0 > plan.lasting_roi
    (warning,) = summary(plan)["warnings"]
    assert "only pulls sales forward" in warning and "promotion.until = 2 and a longer horizon" in warning
    assert str(plan).startswith("Warning: The plan loses money in the end")
    mended = bo.solve(MATURE.assign({"promotion.until": 2, "horizon": math.inf}))
    assert mended.lasting_added_profit > 0 and not mended.warnings
    assert str(bo.evaluate(MATURE, plan)).startswith("Your schedule loses money in the end")


def test_a_loss_that_a_constraint_forces_is_put_down_to_it():
    plan = bo.solve(problem(math.inf, constraints=[bo.Adoption("reach", at=1, min=0.6)]))
    assert plan.gain < 0 and "Its constraints ask for more than pays" in plan.warnings[0]


def test_nothing_is_worked_out_until_it_is_read(tmp_path, monkeypatch):
    bo.save(before := bo.solve(MATURE), tmp_path / "plan.json")
    with monkeypatch.context() as patch:
        patch.delattr(later_sales, "with_later_sales")
        bo.solve(MATURE, draws={"q0": [0.3, 0.5]})
        bo.sweep(MATURE, {"horizon": [1, 2]})
        loaded = bo.load(tmp_path / "plan.json")
    assert loaded.warnings == before.warnings and len(loaded.warnings) == 1
    assert summary(loaded)["finance"] == pytest.approx(summary(before)["finance"])
    assert loaded.finance().equals(before.finance()) and loaded.table(by="channel").equals(before.table(by="channel"))


def test_with_no_horizon_promotion_adds_no_sales_and_no_cash():
    plan = bo.solve(problem(math.inf, promotion=bo.Promotion(until=10)))
    table = plan.finance(2)
    assert table["end"].tolist() == [5, 10, math.inf] and table["baseline_sales"].sum() == pytest.approx(1)
    assert table["added_cash"].iloc[-1] == pytest.approx(-plan.spent, rel=1e-4)
    assert (plan.payback, plan.cost_per_added_sale, plan.lasting_roi) == (None, None, plan.roi) and plan.roi > 0
    # With no innovators, every sale is the plan's doing.
    needed = bo.solve(problem(math.inf, market=MARKET.replace(p0=0)))
    assert needed.cost_per_added_sale == pytest.approx(needed.spent, rel=1e-4) and needed.payback is not None
    dated = bo.solve(problem(math.inf, start=datetime.date(2027, 1, 1), time_unit="month")).finance("year")
    assert dated["end"].isna().tolist() == [False] * (len(dated) - 1) + [True]


def test_figures_without_meaning_are_null():
    idle = summary(bo.solve(problem(market=MARKET.replace(bp=0, bq=0))))["finance"]
    assert idle.pop("lasting_added_profit") == pytest.approx(0, abs=1e-6) and set(idle.values()) == {None}
    target = bo.solve(problem(market=MARKET.replace(margin=0), constraints=[bo.Adoption("reach", at=20, min=0.6)]))
    figures = summary(target)["finance"]
    assert figures.pop("cost_per_added_sale") == pytest.approx(target.spent / (0.6 - target.baseline_adopters))
    assert figures == dict.fromkeys(["roi", "lasting_added_profit", "lasting_roi", "payback"]) and not target.warnings


def test_a_reward_counts_in_the_return_but_is_no_cash(tmp_path):
    plan = bo.solve(problem(5, market=FREE, reward=lambda v: 5e4 * v.adoption))
    cash = plan.finance()["added_cash"].iloc[-1]
    assert cash == pytest.approx(1000 * (plan.adopters - plan.baseline_adopters) - plan.spent)
    assert plan.roi * plan.spent == pytest.approx(plan.profit - plan.baseline) and plan.roi * plan.spent > 1.1 * cash
    assert plan.lasting_added_profit is None
    assert plan.table(by="channel")["marginal_roi"].tolist() == pytest.approx([0, 0], abs=1e-3)
    bo.save(plan, tmp_path / "plan.json")
    loaded = bo.load(tmp_path / "plan.json")
    assert loaded.finance().equals(plan.finance()) and loaded.table(by="channel")["roi"].isna().all()


def test_a_named_channel_counts_for_those_whom_it_is_paid_for():
    segments = bo.Segment("young", share=0.25, p0=0.01), bo.Segment("old", share=0.75)
    gift = bo.Channel("gift", bp=0.002, cost="per-sale", scale=10)
    plan = bo.solve(launch(channels=[TV.replace(bp={"young": 0.01}), gift], segments=segments))
    sold = np.diff(plan.adoption([0, 2, 4, 6], "old")) * 75_000
    old = plan.level([1, 3, 5])["gift"] @ sold
    assert plan.table(by="segment")["spend"].tolist() == pytest.approx([plan.spent - old, old], rel=1e-5)


@pytest.mark.parametrize("keys", [{"by": "channels"}, {"by": "segment", "periods": 3}, {"by": None}])
def test_a_table_that_there_is_not_is_refused(keys):
    with pytest.raises(bo.InputError, match=r"channel|periods"):
        bo.solve(MATURE).table(**keys)
