"""What a finance chief reads: the first screen in a real browser, the words, the charts and the workbook."""

import base64
import datetime
import re
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom
from support import MARKET, problem

import bassopt as bo
from bassopt.display.assumptions import assumptions
from bassopt.display.constraints import constraints
from bassopt.display.responses import response_charts
from bassopt.files.scenario_text import scenario_text
from bassopt.files.schedules import read_schedule
from bassopt.reports import frontier
from bassopt.results import finance_charts

DOUBT = "The <b>data</b> end before the peak."
RECORD = bo.FitRecord(
    warnings=[DOUBT],
    keys=["market.q0"],
    greatest_spend={"tv": 900},
    least_spend={"tv": 40},
    t=[-2, -1, 0],
    sales=[4, 3],
)
MATURE = bo.Problem(
    market=bo.Market(p0=0.001, q0=0.03, margin=100, annual_discount=0.1, adopted=0.75, size=450),
    channels=[bo.Channel("tv", bp=0.002, scale=5), bo.Channel("=events", bq=0.01, scale=5, half_life=1)],
    horizon=24,
    time_unit="month",
    start=datetime.date(2027, 1, 1),
    currency="EUR",
    promotion=bo.Promotion(periods="quarter"),
    constraints=[bo.Budget("total", max=900)],
    draws={"q0": [0.025, 0.03, 0.035]},
    fit=RECORD,
)
OFFLINE = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]


def said(result):
    return " ".join(str(result).split())


def drawn(draw, **keys):
    draw(ax := Figure().subplots(), **keys)
    return ax


@pytest.fixture(scope="module")
def plan():
    return bo.solve(MATURE)


@pytest.fixture(scope="module")
def folder(plan, tmp_path_factory):
    bo.report(plan, folder := tmp_path_factory.mktemp("decision"))
    return folder


def test_the_first_screen_holds_the_decision_and_every_warning(plan, folder):
    api = pytest.importorskip("playwright.sync_api", reason="playwright isn't installed")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium isn't installed")
    with api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page()
        page.goto((folder / "report.html").as_uri())
        for width, height in ((1100, 700), (400, 850)):
            page.set_viewport_size({"width": width, "height": height})
            box = page.locator("header").bounding_box()
            assert box["y"] + box["height"] <= height and page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.inner_text("h1") == "Promotion plan for tv and =events, 2027 to 2028"
        assert page.locator("header p").first.inner_text().startswith("Warning: The plan loses money in the end")
        assert page.locator("header .warning").all_inner_texts() == [f"Warning: {x}" for x in plan.warnings]
        assert DOUBT in plan.warnings
        tiles = dict(zip(*(page.locator(x).all_inner_texts() for x in ("dt", "dd:not(.note)")), strict=True))
        assert list(tiles) == [
            *("Total spend", "Added profit by 2028-12-31", "Added profit in the end", "Return in the end", "Payback"),
            "Range of added profit",
        ]
        assert float(tiles["Added profit in the end"].split()[0]) == pytest.approx(plan.lasting_added_profit, abs=0.5)
        assert "Added profit in the end" in page.locator(".bad dt").all_inner_texts()
        checks = page.get_by_role("columnheader", name="Tolerance")
        assert page.get_by_text("Verified by").is_visible() and not checks.is_visible()
        page.get_by_text("The costates and each check").click()
        assert checks.is_visible()
        page.emulate_media(media="print")
        assert all(warning.is_visible() for warning in page.locator(".warning").all())


def test_the_summary_has_every_warning_before_its_details(plan):
    text = said(plan)
    assert text.startswith("Warning: The plan loses")
    assert text.index("Payback") < text.index(DOUBT) < text.index("Adoption by")
    figures = [f"{plan.profit:,.0f} EUR", f"{plan.baseline:,.0f} EUR", f"{plan.gain:.1%}"]
    assert [text.count(figure) for figure in figures] == [1, 1, 1] and "no draw loses" in text


def test_the_first_lines_give_the_price():
    market, price = MARKET.replace(margin=None), bo.Price(base=1500, unit_cost=500, elasticity=2)
    plan = bo.solve(problem(market=market, price=price, promotion=bo.Promotion(periods=2, until=10)))
    low, high = sorted(plan.table()["price"])
    assert f"It sets the price between {low:,.0f} and {high:,.0f}, against a base price of 1,500." in said(plan)
    assert "net of the spend, with what the price adds" in said(plan)


def test_the_report_has_last_days_and_sources(folder):
    text = re.sub(r"\s+", " ", re.sub("<[^>]*>", " ", (folder / "report.html").read_text(encoding="utf-8")))
    assert "2027-01-01 2027-03-31" in text and "2029-01-01" not in text
    assert re.search(r"word of mouth 0\.03 0\.0255 to 0\.0345 fitted market\.q0", text)
    assert "100 given market.margin" in text
    images = re.findall('base64,([^"]*)', (folder / "report.html").read_text(encoding="utf-8"))
    sales = base64.b64decode(images[0]).decode()
    assert all(label in sales for label in ("past sales", "9 draws of 10", "after the horizon", ">2028<"))


def test_the_charts_show_the_tables_figures(plan):
    below, above = (patch.get_data().values for patch in drawn(finance_charts.draw_amounts, plan=plan).patches)
    assert below == pytest.approx(plan.table()["tv"]) and above == pytest.approx(plan.finance()["spend"])
    t, cash = drawn(finance_charts.draw_added_cash, plan=plan).lines[0].get_data()
    assert np.interp(24, t, cash) == pytest.approx(plan.finance()["added_cash"].iloc[-1], rel=1e-4) and cash[-1] < 0
    ax = drawn(response_charts(plan)[0])
    mean = plan.table()["tv"].sum() / 24
    assert ax.lines[2].get_xydata()[0] == pytest.approx([mean, 0.002 * np.sqrt(mean / 5) / 0.001])
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (40, 860)


def test_profit_against_the_budget_is_solved_or_says_that_it_is_scaled(monkeypatch):
    def best(total):
        return bo.solve(problem(constraints=[bo.Budget("total", max=total)]))

    plan, solved = best(20), [best(total).profit for total in (5, 10, 20, 30, 40)]
    assert drawn(frontier.frontier(plan).draw).lines[0].get_ydata() == pytest.approx(solved)
    monkeypatch.setattr(frontier, "MOST_STATES", 0)
    chart = frontier.frontier(plan)
    scaled = drawn(chart.draw).lines[0].get_ydata()
    assert "scaled" in chart.caption and (scaled <= np.array(solved) + 1e-6).all()
    assert scaled == pytest.approx(solved, rel=5e-3) and frontier.frontier(best(1000)) is None


def test_the_workbook_has_each_table_and_is_still_a_schedule(plan, folder):
    book = openpyxl.load_workbook(file := folder / "plan.xlsx")
    assert " ".join(book.sheetnames) == "Plan Summary Finance Channels Segments Constraints Risk Assumptions"
    pd.testing.assert_frame_equal(pd.read_excel(file, engine="openpyxl"), plan.table(), check_dtype=False)
    assert read_schedule(file, MATURE).columns["=events"] == pytest.approx(plan.table()["=events"])
    summary = list(book["Summary"].values)
    assert [text for label, text in summary if label == "warning"] == list(plan.warnings) and summary[1][0] == "warning"
    assert book.active.title == "Plan" and "loses money" in book.active.data_validations.dataValidation[0].prompt
    assert dict(summary)["added profit in the end"] == pytest.approx(plan.lasting_added_profit)
    header, first, *_, total, _, _ = book["Finance"].values
    assert (header[2], first[1].date()) == ("Spend (EUR)", datetime.date(2027, 3, 31))
    assert (total[0], total[2]) == ("Total", pytest.approx(900)) and book["Channels"]["E2"].number_format.endswith("%")
    assert dict(zip(*book["Constraints"].values, strict=True))["max"] == 900
    assert len(book["Plan"]._charts) == len(book["Finance"]._charts) == 1
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]


def test_the_workbook_keeps_its_released_labels(plan, folder):
    summary, limits = pd.read_excel(folder / "plan.xlsx", ["Summary", "Constraints"], engine="openpyxl").values()
    figures, total = summary.set_index("figure")["value"], plan.constraints["total"]
    numbers = {"profit": plan.profit, "profit with no promotion": plan.baseline, "gain": plan.gain, "spent": plan.spent}
    assert list(summary) == ["figure", "value"] and figures[[*numbers]].tolist() == pytest.approx([*numbers.values()])
    assert figures[["currency", "consumers", "model", "format"]].tolist() == ["EUR", 450, plan.model.name, 1]
    assert list(limits)[:6] == ["constraint", "value", "binding", "shadow price", "unit", "note"]
    assert limits.iloc[0, :5].tolist() == [
        "total",
        pytest.approx(900),
        True,
        pytest.approx(total.shadow_price),
        total.unit,
    ]
    assert limits["binding"].dtype == bool


def test_a_workbook_is_a_history_too(tmp_path):
    plan = bo.solve(problem(4, time_unit="month", promotion=bo.Promotion(periods=2)))
    (tmp_path / "plan.xlsx").write_bytes(bo.files.plans.plan_files(plan)["plan.xlsx"])
    assert read_schedule(tmp_path / "plan.xlsx").columns["p"] == pytest.approx(plan.table()["p"])


def test_with_no_margin_the_target_leads_and_is_priced_for_each_adopter():
    def cheapest(share):
        market, graph = MARKET.replace(margin=0, size=1000, discount=0), bo.Graph(nx.cycle_graph(3))
        return bo.solve(problem(6, market=market, network=graph, constraints=[bo.Adoption("reach", at=6, min=share)]))

    plan, further = cheapest(0.5), cheapest(0.5005).spent - cheapest(0.4995).spent
    text = said(plan)
    assert text.startswith("The target is 50.0% of the market by t = 6.") and "earns" not in text
    assert f"That is {plan.spent / (500 - plan.baseline_adopters):.1f} for each adopter that it adds" in text
    assert f"which is {further:,.0f} for each further adopter" in text


def test_like_budgets_share_a_table_and_a_sentence():
    budgets = [bo.Budget(f"b{k}", max=1 + 99 * (k > 9), during=(k, k + 1)) for k in range(14)]
    plan = bo.solve(problem(14, constraints=budgets))
    dearest = max(plan.constraints, key=lambda name: plan.constraints[name].shadow_price)
    assert f'at its bound in 10 of 14 budgets. A further 1 would add most in "{dearest}"' in said(plan)
    assert "b13" not in said(plan) and "not used up" not in said(plan)
    assert constraints(plan, whole=True).html().count("<tr>") == 15


def test_segment_2_comes_before_10():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, dict(enumerate(["10", "2", "1"])), "group")
    plan = bo.solve(problem(5, network=bo.Graph(graph, segments="group"), promotion=bo.Promotion(targeted=True)))
    segments = plan.table(by="segment")
    assert segments["segment"].tolist() == ["1", "2", "10"] and said(plan).index("(p:2)") < said(plan).index("(p:10)")
    assert segments["adoption"].tolist() == pytest.approx([plan.adoption(5, name) for name in ("1", "2", "10")])


def test_five_scenarios_fit_a_screen_with_their_channels_and_prices():
    market = MARKET.replace(size=1e6)
    each = {f"plan {k}": problem(market=market, constraints=[bo.Budget("total", max=k * 1e7)]) for k in range(1, 6)}
    comparison = bo.compare({name: stated.replace(currency="EUR") for name, stated in each.items()})
    assert max(map(len, str(comparison).splitlines())) <= 100
    row, plan = comparison.table().iloc[1], comparison.plans["plan 2"]
    assert row["spent on p"] + row["spent on q"] == pytest.approx(2e7)
    assert row["price of total"] == plan.constraints["total"].shadow_price
    assert f"{plan.lasting_added_profit:,.0f}" in str(comparison)


def test_adopters_that_are_lost_stand_beside_the_loss_of_profit():
    small, large = (problem(5, objective="adopters", constraints=[bo.Budget("total", max=x)]) for x in (5, 10))
    comparison = bo.compare({"small": small, "large": large})
    lost = comparison.plans["large"].adopters - comparison.plans["small"].adopters
    there = comparison.as_dict()["rows"][0]["elsewhere"]["large"]
    assert there["adopters_lost"] == pytest.approx(lost, rel=1e-4)
    assert there["loss"] == pytest.approx(comparison.plans["large"].profit - there["profit"])


def test_compared_plans_have_dates_only_where_they_share_them():
    early, late = (bo.solve(problem(5, time_unit="year", start=datetime.date(x, 1, 1))) for x in (2027, 2040))
    for other, label in ((early, ""), (late, "time from each one's start")):
        assert {drawn(draw).get_xlabel() for draw in bo.compare({"a": early, "b": other}).charts()} == {label}


def test_a_frontier_has_plain_labels_and_the_split():
    sweep = bo.sweep(problem(currency="$", constraints=[bo.Budget("total", max=1)]), {"constraint.total.max": [10, 20]})
    assert 'Budget "total" ($) Profit ($) Gain Spend ($) On advertising On word of mouth' in said(sweep)
    assert sweep.table()[["spent.p", "spent.q"]].sum(axis=1).tolist() == pytest.approx([10, 20])


def test_an_evaluation_gives_one_best_plan_once():
    text = said(bo.evaluate(problem(constraints=[bo.Budget("total", max=30)]), flat=30))
    assert "The best plan spends as much, and earns" in text and "same" not in text


def test_a_value_that_is_set_is_no_longer_fitted(tmp_path):
    (file := tmp_path / "fitted.toml").write_text(scenario_text(MATURE))
    sources = [{x.key: x.source for x in assumptions(bo.load(file, given))} for given in ({}, {"market.q0": 0.05})]
    assert [each["market.q0"] for each in sources] == ["fitted", "given"]


def test_a_value_is_fitted_until_it_is_changed_in_any_way(tmp_path):
    def fitted(stated):
        return {x.key for x in assumptions(stated) if x.source == "fitted"}

    t = np.arange(13)
    stated = bo.fit(np.diff(1e4 * -np.expm1(-0.42 * t) / (1 + 20 * np.exp(-0.42 * t)))[:9].round(), bp=0.01, bq=0.1)
    stated = stated.problem(margin=10, discount=0.1, until=3)
    rates, keys = {"market.p0", "market.q0"}, {"market.p0", "market.q0", "market.size", "market.adopted"}
    (file := tmp_path / "fitted.toml").write_text(text := scenario_text(stated))
    assert fitted(stated) == fitted(bo.load(file)) == keys
    file.write_text(re.sub(r"\nq0 = .*", "\nq0 = 0.5", text))
    assert fitted(bo.load(file)) == fitted(stated.assign({"market.q0": 0.5})) == keys - {"market.q0"}
    plan = bo.solve(stated)
    rest = bo.replan(plan, at=1, adopted=plan.adoption(1) - 0.02, refit=True)
    assert rest.problem.market.q0 < stated.market.q0 and fitted(rest.problem) == {*rates, "market.size"}


def test_runs_give_a_band_on_sales():
    # With no word of mouth, each period's sales are binomial.
    plan = bo.solve(problem(market=MARKET.replace(q0=0, bq=0, size=200), network=bo.Complete(200)))
    runs = bo.simulate(plan, runs=4000)
    expected = binom.ppf(0.95, 200, np.diff(plan.adoption(runs.sales_edges)))
    assert 200 * runs.sales_bands[0.95] == pytest.approx(expected, abs=1.01) and expected.min() > 3
    band = drawn(finance_charts.draw_sales, plan=plan.amended(simulated=runs)).collections[0]
    assert band.get_label() == "9 runs of 10"
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(expected.max(), abs=1.01)


def test_a_stored_plan_keeps_its_estimates_and_its_band_on_sales():
    plan = bo.load(Path(__file__).parent / "stored" / "estimates_and_bands.json")
    assert plan.problem.fit.estimates == {"market.p0": 0.01, "market.q0": 0.2, "market.season": (0.5, 1.5)}
    assert [x.key for x in assumptions(plan.problem) if x.is_fitted] == ["market.p0", "market.season"]
    assert plan.simulated.sales_edges[-1] == 4 and plan.simulated.sales_bands[0.95].shape == (20,)
