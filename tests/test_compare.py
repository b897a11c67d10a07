"""Comparing scenarios, and methods."""

import pytest
from support import EXPECTED, case, problem

import bassopt as bo
from bassopt.solvers.simulation import simulate_schedule


def test_each_plan_is_tried_on_each_network():
    bass, line = case("paper-infinite"), case("paper-line")
    comparison = bo.compare({"bass": bass, "line": line})
    on_line = comparison.rows[0]["elsewhere"]["line"]
    assert on_line["profit"] + on_line["loss"] == pytest.approx(EXPECTED["paper-line"]["profit"], rel=1e-6)
    assert on_line["loss"] > 1 and comparison.rows[1]["elsewhere"]["bass"]["loss"] > 1
    assert comparison.table()["profit in line"][0] == on_line["profit"]


def test_a_plan_elsewhere_earns_what_a_simulation_says():
    comparison = bo.compare([problem(), problem(network=bo.Ring(5))])
    simulated = simulate_schedule(problem(network=bo.Ring(5)), comparison.plans["scenario 1"].schedule, runs=20_000)
    there = comparison.rows[0]["elsewhere"]["scenario 2"]
    assert there["profit"] == pytest.approx(simulated.profit, abs=4 * simulated.standard_error)


def test_a_plan_that_breaks_a_limit_or_means_something_else_is_marked():
    log = problem(promotion=bo.Promotion(response="log"))
    comparison = bo.compare({"free": problem(), "budget": case("limit-budget"), "log": log})
    elsewhere = comparison.rows[0]["elsewhere"]
    assert elsewhere["budget"]["breaks"] == ["total"] and elsewhere["log"] is None
    assert "breaks a constraint there" in str(comparison) and 'to plan for "budget" when "free"' in comparison.answer()


def test_the_methods_agree_on_one_scenario():
    first, *others = bo.compare(problem()).rows
    assert first["profit"] == pytest.approx(EXPECTED["paper-infinite-T20"]["profit"], rel=1e-6)
    for row in others:
        if "error" in row:
            assert row["backend"] == "cyipopt" and "install" in row["error"]
        else:
            assert row["profit_gap"] < 1e-6 and row["spend_gap"] < 1e-3 and row["costate_gap"] < 1e-4
            assert row["iterations"] > 0 and row["seconds"] > 0
    assert others[-1]["costate_gap"] > 0


def test_a_scenario_that_fails_is_named():
    short = problem(constraints=[bo.Budget("total", max=10), bo.SpendRate("floor", min=1)])
    with pytest.raises(bo.InfeasibleError, match=r"^short: "):
        bo.compare({"fine": problem(), "short": short})


@pytest.mark.parametrize("given", [[], "bass.toml", ["bass.toml"], None])
def test_anything_but_problems_is_refused(given):
    with pytest.raises(bo.InputError):
        bo.compare(given)


def test_a_loss_too_small_to_show_is_no_mistake():
    comparison = bo.compare([problem(), problem().assign({"market.size": 50})])
    assert "loses nothing" in comparison.answer() and "mistake" not in comparison.answer()
    assert "(" not in str(comparison.crossed())
