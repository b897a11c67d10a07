"""Re-planning. On the expected path it must return the rest of the same plan, by Bellman's principle."""

import datetime
import json
import math
from functools import cache

import networkx as nx
import numpy as np
import pytest
from support import CASES, GROUPS, MARKET, problem

import bassopt as bo
from bassopt.cli import main
from bassopt.replanning import remaining

LIMITS = [
    bo.Budget("total", max=150, discounted=True),
    bo.Budget("early", max=20, during=(0, 3)),
    bo.Budget("middle", max=15, during=(2, 8), channels="q"),
    bo.SpendRate("cap", max=6, during=(10, 15), discounted=True),
    bo.Adoption("target", at=12, min=0.2),
]
SCENARIOS = {
    "bass": {},
    "for ever": {"horizon": math.inf, "promotion": bo.Promotion(until=10, cost="per-contact")},
    "line": {"network": bo.Line()},
    "line with history": {"network": bo.Line(), "market": MARKET.replace(adopted=0.2), "history": bo.History(5)},
    "segments": {"segments": GROUPS, "promotion": bo.Promotion(targeted=True)},
    "line under way": {"network": bo.Line(), "market": MARKET.replace(adopted=0.3)},
    "finite": {"network": bo.Complete(6)},
    "limits": {"constraints": LIMITS, "market": MARKET.replace(size=2)},
    "periods": {"promotion": bo.Promotion(periods=4, until=16), "time_unit": "month", "start": "2027-01-01"},
    "custom": {"constraints": [bo.Integral("late", lambda v: v.t * v.spend["q"], max=200)]},
    "draws": {"draws": {"p0": [0.002, 0.03]}},
    "graph": {"network": bo.Graph(nx.path_graph(5))},
    "budget": {"constraints": [bo.Budget("total", min=10, max=30), bo.Budget("ads", max=9, channels="p")]},
}


@cache
def plan_of(name):
    return bo.solve(problem(**SCENARIOS[name]))


def left(name, at=4, adopted=None, adopters=None, spent=None):
    return remaining(plan_of(name), at, adopted, adopters, spent)[:2]


def assert_continues(rest, plan, at):
    t = np.array([0.3, 1.7, 5.1, 7.3, 10.9])
    peak = max(spend.max() for spend in plan.spend(at + t).values())
    for channel, spend in rest.spend(t).items():
        assert spend == pytest.approx(plan.spend(at + t)[channel], abs=1e-3 * peak)
    assert rest.adoption(t) == pytest.approx(plan.adoption(at + t), abs=1e-4)


@pytest.mark.parametrize("name", SCENARIOS)
def test_on_the_expected_path_the_plan_goes_on(name):
    assert_continues(bo.replan(plan_of(name), at=4), plan_of(name), 4)


@pytest.mark.parametrize("name", ["bass", "line", "line under way"])
def test_the_expected_figures_may_be_given_and_twice(name):
    plan = rest = plan_of(name)
    for at in (3, 6):
        spent = rest.course.integrate(rest.course.spend, [0, 3]).sum()
        rest = bo.replan(rest, at=3, adopted=plan.adoption(at), spent=spent)
    assert_continues(rest, plan, 6)


def test_a_sparse_network_restarts_from_history_or_names():
    scenario, _ = left("line", adopted=0.5)
    assert (scenario.market.adopted, scenario.history.elapsed) == (0.5, 4)
    rest = bo.replan(plan_of("graph"), at=4, adopters=[0, 1])
    assert rest.problem.history is None and rest.adoption(0) == pytest.approx(0.4)
    assert remaining(rest, 2, None, [4], None)[0].network.adopters == ("0", "1", "4")
    later = bo.replan(rest, at=2, adopted=0.6)
    assert later.adoption(0) == pytest.approx(0.6) and bo.verify(later).passed
    assert bo.simulate(later, runs=4000).adoption[0] == pytest.approx(0.6, abs=0.02)


def test_a_count_on_a_complete_network_is_certain():
    rest = bo.replan(plan_of("finite"), at=4, adopters=5)
    # The last consumer hears from everyone, and so adopts at the rate p0 + q0.
    assert rest.baseline == pytest.approx(1000 / 6 * 0.11 / 0.12 * (1 - math.exp(-0.12 * 16)))
    with pytest.raises(bo.InputError, match="5 had adopted"):
        bo.replan(rest, at=1, adopters=4)


def test_money_spent_comes_off_the_budgets():
    total, ads = left("budget", spent={"p": 5, "q": 2})[0].constraints
    assert (total.min, total.max, ads.max) == pytest.approx((3, 23, 4))
    scenario, warnings = left("budget", spent=31)
    assert (scenario.constraints[0].min, scenario.constraints[0].max) == (None, 0)
    assert 'budget "total" is overspent by 1,' in warnings[0]


def test_money_spent_where_none_was_planned_is_history_too():
    plan = bo.solve(problem(network=bo.Line(), constraints=[bo.SpendRate("wait", max=0, during=(0, 5))]))
    scenario = remaining(plan, 4, None, None, {"p": 36, "q": 0}).problem
    assert scenario.history.schedule(2.0) == pytest.approx([3, 0])
    assert scenario.constraints[0].during == (0, 1)


@pytest.mark.parametrize("at", [datetime.date(2027, 5, 1), "2027-05-01", "4", 4 - 1e-13])
def test_a_date_is_a_time(at):
    scenario, _ = left("periods", at)
    assert (scenario.horizon, scenario.promotion.until, scenario.promotion.periods) == (16, 12, 3)
    assert scenario.start == datetime.date(2027, 5, 1)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("bass", {"at": 20}, "before the campaign ends at 20"),
        ("bass", {"at": math.nan}, "at is nan"),
        ("bass", {"at": "soon"}, "soon"),
        ("bass", {"at": "2027-05-01"}, "no start"),
        ("periods", {"at": "2026-05-01"}, "after 0"),
        ("bass", {"adopted": 35}, "adopted is 35"),
        ("line with history", {"adopted": 0.1}, r"from 0\.2"),
        ("bass", {"spent": -1}, "spent is -1"),
        ("bass", {"spent": {"p": 1}}, "each of the channels"),
        ("bass", {"spent": {"p": 1, "tv": 2}}, '"tv"'),
        ("line", {"adopters": ["a"]}, "no names"),
        ("graph", {"adopters": 2}, "Name them"),
        ("graph", {"adopters": [9]}, '"9"'),
        ("graph", {"adopters": [1], "adopted": 0.2}, "one of them"),
        ("finite", {"adopters": 7}, "0 to 6"),
    ],
)
def test_bad_input_is_refused(name, keys, message):
    with pytest.raises(bo.InputError, match=message):
        left(name, **keys)


@pytest.mark.parametrize(
    ("name", "seen", "later"),
    [
        ("limit-budget-line", ["--adopted", "0.2"], ["--adopted", "0.3"]),
        ("core-under-way", ["--adopted", "0.5"], ["--adopted", "0.7"]),
        ("feedback-complete-3", ["--count", "1"], ["--count", "2"]),
    ],
)
@pytest.mark.usefixtures("unrendered")
def test_the_command_goes_from_one_saved_plan_to_the_next(name, seen, later, tmp_path, capsys):
    assert main(["solve", str(CASES / f"{name}.toml"), "--no-verify", "--out", str(tmp_path / "0")]) == 0
    for step, options in enumerate((seen, later)):
        capsys.readouterr()
        saved, out = tmp_path / str(step) / "plan.json", tmp_path / str(step + 1)
        assert main(["replan", str(saved), "--at", "4", "--spent", "5", *options, "--json", "--out", str(out)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["verification"]["passed"]
    assert result["adoption"][0] == pytest.approx(2 / 3 if "--count" in later else float(later[1]))


def test_refusals_speak_in_the_users_terms():
    endless = bo.solve(problem(math.inf))
    with pytest.raises(bo.InputError, match="from 0 at the plan's start"):
        bo.replan(endless, at=5, adopted=30)
    with pytest.raises(bo.InputError, match="sold to the whole market"):
        bo.replan(endless, at=5000)
