"""What a scenario remembers of its fit, and what plans make of that."""

import math
from pathlib import Path

import pytest
from support import problem

import bassopt as bo
from bassopt.files.scenario_text import scenario_text

RECORD = bo.FitRecord(
    warnings=['bp is "open".'],
    keys=["market.p0"],
    least_spend={"p": 0.0},
    greatest_spend={"p": 0.01, "q": 1e6},
    t=[-2, -1, 0],
    sales=[0.01, 0.02],
)


def test_the_record_survives_a_scenario_and_a_plan(tmp_path):
    fitted = problem(math.inf).replace(fit=RECORD)
    (tmp_path / "s.toml").write_text(scenario_text(fitted))
    assert bo.load(tmp_path / "s.toml").fit == RECORD
    plan = bo.solve(fitted)
    bo.save(plan, tmp_path / "plan.json")
    saved = bo.load(tmp_path / "plan.json")
    assert saved.problem.fit == RECORD
    repeated, beyond = saved.warnings
    assert repeated == 'bp is "open".'
    assert "extrapolates" in beyond
    assert "advertising" in beyond


def test_a_plan_capped_at_twice_the_data_does_not_extrapolate():
    cap = bo.SpendRate("cap", channels=["p"], max=0.02)
    assert bo.solve(problem(math.inf, constraints=[cap]).replace(fit=RECORD)).warnings == RECORD.warnings


def test_the_cap_that_the_warning_advises_ends_it():
    fitted = problem(math.inf).replace(fit=RECORD.replace(greatest_spend={"p": 0.0050028}))
    advised = float(bo.solve(fitted).warnings[-1].rpartition("max = ")[2].rstrip("."))
    assert (
        bo.solve(fitted.replace(constraints=[bo.SpendRate("cap", channels=["p"], max=advised)])).warnings
        == RECORD.warnings
    )


def test_a_schedule_of_one_s_own_is_held_against_the_data():
    fitted = problem(20).replace(fit=RECORD.replace(greatest_spend={"p": 100.0}))
    repeated, beyond = sorted(bo.evaluate(fitted, flat=1e4).warnings, key=len)[-2:]
    assert (repeated, beyond.partition(":")[0]) == (*RECORD.warnings, "Your schedule extrapolates")


def test_a_sweep_gives_the_fit_s_warnings_once():
    warnings = bo.sweep(problem(20).replace(fit=RECORD), {"market.q0": [0.1, 0.11, 0.12]}).warnings
    assert warnings[0] == RECORD.warnings[0]
    assert sum("extrapolates" in warning for warning in warnings[1:]) == len(warnings) - 1 == 3


def test_a_stored_scenario_and_plan_keep_their_record():
    scenario, plan = (bo.load(Path(__file__).parent / "stored" / name) for name in ("fitted.toml", "fitted.json"))
    record = scenario.fit
    assert plan.problem == scenario
    assert (record.greatest_spend, record.prices) == ({"tv": 318835.0}, (97.27, 125.0))
    assert (record.t[0], record.t[-1], sum(record.sales), record.keys[0]) == (-36, 0, 900230, "market.p0")
    assert len(record.warnings) == 1
    assert set(record.warnings) <= set(plan.warnings)


def test_sales_need_their_times():
    with pytest.raises(bo.InputError, match="2 times for 2 periods"):
        RECORD.replace(t=[-1, 0])
