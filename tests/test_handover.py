"""From a fit to a plan: the problem, the draws, the files, and the risk."""

import datetime
import json

import networkx as nx
import numpy as np
import pytest
from support import MARKET, problem

import bassopt as bo
from bassopt.cli import main
from bassopt.formulations.problem import Schedule
from bassopt.solvers.collocation import follow

# US room air conditioners, in thousands (Mahajan, Mason and Srinivasan 1986).
SALES = {"year": range(1949, 1962), "sales": [96, 195, 238, 380, 1045, 1230, 1267, 1828, 1586, 1673, 1800, 1580, 1500]}
TERMS = {"margin": 30, "discount": 0.1, "horizon": 8}
OPTIONS = ["--margin", "30", "--discount", "0.1", "--horizon", "8"]


@pytest.fixture(scope="module")
def fit():
    return bo.fit(SALES, lift={"q": (1000, 0.2)})


def write(path, columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("\n".join(",".join(map(str, row)) for row in rows))
    return str(path)


def sales_on(network, spend):
    """Sales by the solver's own equations, for a market of 1,000."""
    market = bo.Market(p0=0.02, q0=0.5, bp=0.03, bq=0, margin=1, discount=0)
    edges = np.arange(len(spend) + 1.0)
    schedule = Schedule.steps(edges, np.column_stack([np.sqrt(spend / 1000), 0 * spend]))
    course = follow(bo.Problem(market=market, network=network, horizon=len(spend)), schedule)
    return 1000 * np.diff(course.adoption(edges)[:, 0])


def test_the_problem_starts_where_the_data_end_or_at_launch(fit):
    later, launch = fit.problem(**TERMS), fit.problem(**TERMS, at_launch=True)
    assert (later.market.adopted, later.start) == (pytest.approx(14418 / fit.size), datetime.date(1962, 1, 1))
    assert (launch.market.adopted, launch.start) == (0, datetime.date(1949, 1, 1))
    assert (later.time_unit, later.history, later.market.bp, later.market.bq) == ("year", None, 0, fit.bq)


def test_a_plan_needs_a_response():
    with pytest.raises(bo.InputError, match="state a lift"):
        bo.fit(SALES).problem(**TERMS)


def test_draws_are_seeded_and_spread_as_the_intervals_say(fit):
    draws = fit.draws(1000)
    assert list(draws) == ["p0", "q0", "size", "bq", "adopted"]
    assert draws.equals(fit.draws(1000))
    assert not draws.equals(fit.draws(1000, seed=1))
    assert draws["q0"].quantile([0.05, 0.95]).tolist() == pytest.approx(fit.intervals["q0"], rel=0.06)
    assert draws["q0"].corr(draws["p0"]) < -0.5
    assert "adopted" not in fit.draws(5, at_launch=True)


@pytest.mark.parametrize(
    "sales", [[1000, 520, 330, 240, 190, 160], [2, 2, 3, 5, 11, 30, 33, 10, 6, 4], SALES["sales"][:9]]
)
def test_draws_are_markets_even_at_the_edges(sales):
    members = bo.fit(sales, lift={"p": (10, 0.2)}).problem(**TERMS, draws=300).members
    assert all(member.size >= sum(sales) and member.market.adopted < 1 for _, member in members)


@pytest.mark.parametrize("network", [bo.Line(), bo.Complete(10), bo.Graph(nx.path_graph(5))])
def test_a_network_gives_back_its_own_parameters_and_its_history(network):
    spend = 1000 * np.random.default_rng(0).random(20) ** 2
    sales = sales_on(network, spend)
    fit = bo.fit(sales[:14], spend={"p": spend[:14]}, network=network)
    assert (fit.p0, fit.q0, fit.size, fit.bp) == pytest.approx((0.02, 0.5, 1000, 0.03), rel=1e-5)
    assert bo.fit(sales[:14], spend={"p": spend[:14]}).q0 < 0.45

    unpromoted = sales_on(network, np.where(np.arange(20) < 14, spend, 0.0))[14:].sum()
    assert bo.solve(fit.problem(margin=1, discount=0, horizon=6)).baseline == pytest.approx(unpromoted, rel=1e-4)


def test_two_commands_lead_from_sales_to_a_verified_plan(tmp_path, capsys, fit):
    sales, out = write(tmp_path / "sales.csv", SALES), tmp_path / "out"
    assert main(["fit", sales, "--lift", "q=1000:20%", *OPTIONS, "--draws", "30", "--out", str(out), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["standard_errors"] == pytest.approx(dict(fit.standard_errors))
    assert bo.load(out / "scenario.toml") == fit.problem(**TERMS)
    assert "18,713" in (out / "report.html").read_text(encoding="utf-8")

    assert main(["solve", str(out / "scenario.toml"), "--draws", str(out / "draws.csv"), "--json"]) == 0
    solved = json.loads(capsys.readouterr().out)
    assert solved["verification"]["passed"]
    assert solved["profit"] == pytest.approx(bo.solve(fit.problem(**TERMS, draws=30)).profit)


def test_a_scenario_on_a_sparse_network_carries_the_spend_so_far(tmp_path):
    random = np.random.default_rng(1)
    spend = np.round(1000 * random.random(14) ** 2)
    sales = sales_on(bo.RandomGraph(degree=3), spend) * random.normal(1, 0.03, 14)
    file = write(tmp_path / "sales.csv", {"sales": sales, "tv": spend})
    network = ["--network", "random", "--network", "degree=3"]
    assert main(["fit", file, "--spend", "p=tv", *network, *OPTIONS, "--draws", "4", "--out", str(tmp_path)]) == 0
    scenario = bo.load(tmp_path / "scenario.toml")
    assert (scenario.network, scenario.history.elapsed) == (bo.RandomGraph(degree=3), 14)
    assert scenario.history.schedule.columns["p"].tolist() == spend.tolist()
    assert main(["solve", str(tmp_path / "scenario.toml"), "--draws", str(tmp_path / "draws.csv")]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [(OPTIONS, "state a lift"), (OPTIONS[:4], "needs --horizon"), (["--lift", "p=500:20"], "SPEND:RISE%")],
)
def test_an_incomplete_command_writes_nothing(tmp_path, capsys, options, message):
    assert main(["fit", write(tmp_path / "sales.csv", SALES), *options, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_single_draw_gives_the_ordinary_plan():
    plan, ordinary = bo.solve(problem(draws={"q0": [0.2]})), bo.solve(problem(market=MARKET.replace(q0=0.2)))
    t = np.linspace(0, 20, 9)
    assert plan.profit == pytest.approx(ordinary.profit, rel=1e-9)
    assert plan.spend(t)["q"] == pytest.approx(ordinary.spend(t)["q"], rel=1e-6, abs=1e-9)
    assert (plan.risk.std, plan.risk.chance_worse, ordinary.risk) == (0, 0, None)


@pytest.mark.parametrize("constraints", [[], [bo.Budget("total", max=60)]])
def test_the_plan_over_draws_verifies_and_beats_the_point_plan(constraints):
    draws = {"bp": [0, 0.01, 0.02, 0.01], "bq": [0, 0.1, 0.3, 0.02], "size": [2, 1, 3, 6]}
    plan = bo.solve(problem(draws=draws, constraints=constraints))
    risk, members = plan.risk, [member for _, member in plan.problem.members]
    point = bo.solve(problem(market=MARKET.replace(size=3), constraints=constraints))
    assert bo.verify(plan).passed
    assert risk.profits == pytest.approx([follow(member, plan.schedule).profit for member in members])
    assert (risk.mean, risk.baselines.mean()) == pytest.approx((plan.profit, plan.baseline))
    rival = np.mean([follow(member, point.schedule).profit for member in members])
    assert risk.point_loss == pytest.approx(plan.profit - rival, rel=1e-4)
    assert risk.point_loss > 0
    assert risk.as_dict()["chance_worse"] == 0.25
    assert "25.0%" in str(risk)
