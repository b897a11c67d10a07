"""A plan with seeds in every verb and file, and bad input on seeding."""

import csv
import io
import json
import pickle
from functools import cache
from pathlib import Path

import networkx as nx
import pytest
from openpyxl import Workbook

import bassopt as bo
from bassopt.cli import main

pytestmark = pytest.mark.usefixtures("few_runs")

STORED = Path(__file__).parent / "stored"
TIES = [("ann", "bob"), ("bob", "=cy"), ("=cy", "ann"), ("=cy", "<i>"), ("<i>", "eve")]
SCENARIO = """
horizon = 12
market = { p0 = 0.004, q0 = 0.15, bp = 0.002, bq = 0.03, margin = 1000, discount = 0.03, size = 10 }
network = { file = "ties.csv" }
constraint = [{ name = "total", on = "budget", max = 160 }, { name = "ads", on = "budget", max = 90, channels = "p" }]
seeding = { count = 1, cost = 50 }
"""
# One seed at 50, in a market of two copies of the graph.
COST = 100


def problem(**keys):
    market = bo.Market(p0=0.004, q0=0.15, bp=0.002, bq=0.03, margin=1000, discount=0.03, size=10)
    graph = bo.Graph(nx.Graph(TIES), segments={node: "far" if node == "eve" else "near" for node in nx.Graph(TIES)})
    budgets = [bo.Budget("total", max=160), bo.Budget("ads", max=90, channels="p"), bo.Budget("each", max=150, every=6)]
    stated = {"market": market, "network": graph, "constraints": budgets, "seeding": bo.Seeding(1, cost=50)}
    return bo.Problem(horizon=12, **stated | keys)


@cache
def solved():
    return bo.solve(problem())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ties.csv").write_text("".join(f"{a},{b}\n" for a, b in TIES))
    Path("s.toml").write_text(SCENARIO)
    return tmp_path


def test_the_cost_counts_once_everywhere():
    plan = solved()
    by_hand = bo.solve(
        problem(
            seeding=None,
            network=problem().network.replace(adopters=plan.seeds),
            constraints=[bo.Budget("total", max=60), bo.Budget("first", max=50, during=(0, 6))],
        )
    )
    assert plan.seeds == ("=cy",) and plan.profit == pytest.approx(by_hand.profit - COST)
    assert plan.baseline == pytest.approx(bo.solve(problem(seeding=None)).baseline)
    assert plan.spent == pytest.approx(160) == plan.constraints["total"].value
    table, finance = plan.table(2), plan.finance(2)
    assert table["seeds"].tolist() == [COST, 0] and plan.constraints["ads"].value == pytest.approx(table["p"].sum())
    amounts = (table["p"] + table["q"] + table["seeds"]).tolist()
    assert list(plan.constraints["each"].value.values()) == pytest.approx(amounts) == finance["spend"].tolist()
    assert table["sales"].sum() == pytest.approx(plan.adopters - 2)
    assert plan.roi == pytest.approx((plan.profit - plan.baseline) / (by_hand.course.cost + COST))
    assert plan.later_sales.profit == pytest.approx(by_hand.later_sales.profit - COST)
    assert plan.later_sales.baseline == pytest.approx(bo.solve(problem(seeding=None)).later_sales.baseline)
    for by in ("channel", "segment"):
        assert plan.table(by=by)["spend"].sum() == pytest.approx(plan.spent)
    runs = bo.simulate(plan, runs=40_000)
    assert runs.profit == pytest.approx(plan.profit, abs=4 * runs.standard_error) and 4 * runs.standard_error < COST


def test_verification_notices_a_cost_left_out_or_a_seeded_baseline():
    plan = solved()
    assert bo.verify(plan).passed
    assert not bo.verify(plan.amended(profit=plan.profit + COST)).passed
    seeded = bo.solve(problem(seeding=None, network=problem().network.replace(adopters=plan.seeds), constraints=()))
    assert not bo.verify(plan.amended(baseline=seeded.baseline)).passed


def test_cash_starts_below_zero_and_a_replan_carries_it_on():
    plan = bo.solve(problem(constraints=[bo.Cash("funding", min=-150)], seeding=bo.Seeding(2, cost=50)))
    assert len(plan.seeds) == 1 and plan.constraints["funding"].value == pytest.approx(-COST)
    cash = plan.table(2)["cash"][0]
    assert cash == pytest.approx(plan.finance(2).eval("revenue - spend")[0], rel=1e-5)
    rest = bo.replan(plan, at=6)
    assert rest.problem.constraints[0].min == pytest.approx(-150 - cash, rel=1e-4)


def test_a_replan_has_the_seeds_as_adopters_and_their_cost_as_spent():
    rest = bo.replan(solved(), at=3, adopters=["ann"], spent=120)
    assert rest.seeds == () and set(rest.problem.network.adopters) == {"ann", "=cy"}
    assert rest.spent == pytest.approx(40)
    with pytest.raises(bo.InputError, match="includes the 100"):
        bo.replan(solved(), at=3, adopters=["ann"], spent=20)
    actuals = solved().table(4)[:1]
    assert bo.replan(solved(), actuals=actuals).spent == pytest.approx(60 - actuals.eval("p + q")[0])


def test_evaluate_and_compare_take_the_seeds_with_the_schedule():
    plan, plain = solved(), bo.solve(problem(seeding=None))
    own = bo.evaluate(problem(), plan.table(60))
    assert own.profit == pytest.approx(plan.profit, rel=1e-3) and own.spent == pytest.approx(160)
    assert any("best plan's 1 seed" in warning for warning in own.warnings) and not own.broken
    assert bo.evaluate(problem(), plain).profit == pytest.approx(plain.profit)
    with pytest.raises(bo.InputError, match="seeding doesn't allow"):
        bo.evaluate(problem(seeding=None), plan)
    dearer = bo.solve(problem(seeding=bo.Seeding(1, cost=60)))
    rows = bo.compare({"ours": plan, "plain": plain, "dearer": dearer}).rows
    assert rows[0]["elsewhere"]["plain"] is None
    assert rows[0]["elsewhere"]["dearer"]["profit"] == pytest.approx(plan.profit - 20)
    assert "total" in rows[0]["elsewhere"]["dearer"]["breaks"]
    assert rows[1]["elsewhere"]["ours"]["profit"] == pytest.approx(plain.profit)


def test_sweeps_and_sensitivities_reach_the_cost():
    rows = bo.sweep(problem(), {"seeding.cost": [49.5, 50.5, 1e4]}, jobs=1).rows
    slope = solved().sensitivities()["seeding.cost"].derivative
    assert slope == pytest.approx(rows[1]["profit"] - rows[0]["profit"], rel=1e-3)
    assert [row["seeds"] for row in rows] == [["=cy"], ["=cy"], []]
    assert rows[2]["profit"] == pytest.approx(solved().seeding.without_seeds)


def test_a_plans_seeds_never_stay_on_for_free():
    seeded = solved().problem
    assert seeded.replace(seeding=None) == problem(seeding=None) and seeded.unseeded == problem()
    assert bo.solve(seeded.assign({"seeding.candidates": ["bob"]})).seeds == ("bob",)
    assert pickle.loads(pickle.dumps(seeded)) == seeded


@pytest.mark.usefixtures("unrendered")
def test_the_command_writes_the_seeds_and_the_plan_comes_back(folder, capsys):
    Path("who.csv").write_text("node\n=cy\n<i>\n")
    assert main(["solve", "s.toml", "--set", "seeding.candidates=who.csv", "--json", "--out", "out"]) == 0
    keys = json.loads(capsys.readouterr().out)["seeding"]
    (row,) = csv.DictReader(io.StringIO(Path("out/seeds.csv").read_text()))
    assert keys["seeds"] == ["=cy"] and (row["node"], row["ties"]) == ("'=cy", "3")
    assert float(row["added_profit"]) == pytest.approx(keys["added_profit"], rel=1e-5) and keys["cost"] == COST
    report = Path("out/report.html").read_text()
    assert "Whom to seed" in report and "<i>" not in report and "who.csv" in report
    assert bo.load("s.toml", {"seeding.candidates": "out/seeds.csv"}).seeding.candidates == ("=cy",)
    Path("who.csv").unlink()
    plan = bo.load("out/plan.json")
    assert plan.seeding.profit.bound == keys["bound"] and plan.problem.seeding.candidates == ("=cy", "<i>")
    assert plan.baseline_course.profit == pytest.approx(plan.baseline)


def test_a_stored_plan_opens_whole():
    plan, shown = bo.load(STORED / "seeded.json"), json.loads((STORED / "seeded.json").read_text())
    assert list(plan.seeds) == shown["seeding"]["seeds"] and plan.problem.network.names[-1] == "zoe"
    assert plan.seeding.adopters.total == pytest.approx(shown["seeding"]["adopters"]["added"])
    assert (plan.course.profit, plan.baseline_course.profit) == pytest.approx((shown["profit"], shown["baseline"]))
    assert plan.spent == pytest.approx(shown["spent"]) and bo.verify(plan).passed


def test_a_size_of_one_is_warned_of_where_money_matters():
    def warns(**keys):
        return any("market.size = 5" in x for x in bo.solve(problem(**keys).assign({"market.size": 1})).warnings)

    assert warns(constraints=()) and not warns(constraints=(), seeding=bo.Seeding(1))


@pytest.mark.parametrize(
    "text",
    [
        "1\n3\n",
        "1, 3",
        "\ufeffCandidates\r\n3\r\n\r\n1\r\n3\r\n",
        "who\n1.0\n3.0\n",
        "Our shortlist\n\nrank;node;note\n1;3;keen\n2;1;\nTotal;;\n",
        ",node\n0,1\n1,3\n",
        "id,node\n1,3\n2,1\n",
    ],
)
def test_candidates_are_read_as_they_were_saved(tmp_path, text):
    (file := tmp_path / "who.csv").write_bytes(text.encode())
    stated = problem(network=bo.Graph(nx.path_graph(5)), seeding=bo.Seeding(1, candidates=file))
    assert sorted(stated.seeding.candidates) == ["1", "3"]


@pytest.mark.parametrize("names", [["Ann Lee", "Bob de Roo"], ["Lee, Ann", "Roo, Bob"], ["Ann Lee"]])
def test_a_candidates_name_may_hold_a_separator(tmp_path, names):
    (file := tmp_path / "who.txt").write_text("\n".join(names))
    stated = problem(network=bo.Graph(nx.path_graph([*names, "Ann", "Lee"])), seeding=bo.Seeding(1, candidates=file))
    assert list(stated.seeding.candidates) == names


def test_candidates_are_read_from_a_workbook(tmp_path):
    book = Workbook()
    for row in (["Name", "Village"], ["BOB", 1], ["ann", 2]):
        book.active.append(row)
    book.save(file := tmp_path / "who.xlsx")
    assert problem(seeding=bo.Seeding(1, candidates=str(file))).seeding.candidates == ("bob", "ann")


@pytest.mark.parametrize(
    ("sets", "said"),
    [
        (["network.kind=line"], "seeding chooses among the nodes of a graph"),
        (["seeding.count=6"], "seeding.count is 6, but the graph has 5 nodes"),
        (["seeding.count=2", "seeding.candidates=ann,bob", "network.adopters=bob"], "1 have adopted already"),
        (["seeding.count=0"], "seeding.count is 0"),
        (["seeding.cost=-1"], "seeding.cost is -1"),
        (["seeding.candidates=ann,bobb"], 'seeding.candidates "bobb". Did you mean "bob"'),
        (["seeding.candidates=typo.csv"], 'line 1 has the unknown node "anne"'),
        (["seeding.candidates=missing.csv"], "seeding.candidates: "),
        (["seeding.counts=1"], 'Did you mean "count"'),
        (["history.elapsed=2"], "seeding needs to know who has adopted"),
    ],
)
def test_bad_input_is_refused_by_its_key(folder, capsys, sets, said):
    Path("typo.csv").write_text("anne\nbob\n")
    assert main(["solve", "s.toml", *(word for each in sets for word in ("--set", each))]) == 2
    assert said in capsys.readouterr().err


@pytest.mark.parametrize(
    "refused",
    [
        lambda: bo.feedback(problem(constraints=())),
        lambda: bo.to_casadi(problem()),
        lambda: problem(draws={"p0": [0.01, 0.02]}),
        lambda: problem(reward=lambda v: v.adoption),
    ],
)
def test_what_cannot_take_seeds_says_so(refused):
    with pytest.raises(bo.InputError, match="seed"):
        refused()
