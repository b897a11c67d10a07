"""`report` writes for any result what the command line writes."""

import json
from pathlib import Path

import pytest
from support import problem

import bassopt as bo

SMALL = problem(5, network=bo.Complete(3))
SALES = Path(__file__).parents[1] / "examples" / "air_conditioners.csv"
RESULTS = {
    "plan": (lambda: bo.solve(SMALL), "plan.png plan.json schedule.csv plan.xlsx actuals.csv"),
    "verification": (lambda: bo.verify(bo.solve(SMALL)), ""),
    "evaluation": (lambda: bo.evaluate(SMALL, flat=5), "evaluation.png"),
    "simulation": (lambda: bo.simulate(bo.solve(SMALL), runs=100), "simulation.png adoption.csv"),
    "policy": (lambda: bo.feedback(SMALL), "policy.png policy.csv"),
    "fit": (lambda: bo.fit(SALES), "fit.png fit.json"),
    "sweep": (lambda: bo.sweep(bo.solve(SMALL), {"horizon": [3, 5]}), "sweep.csv sweep.png"),
    "comparison": (lambda: bo.compare([bo.solve(SMALL), problem(5)]), "comparison.csv comparison.png"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_each_result_has_its_files(kind, tmp_path):
    make, names = RESULTS[kind]
    paths = bo.report(make(), tmp_path / "out", title="Spring launch")
    assert sorted(paths) == sorted((tmp_path / "out").iterdir())
    assert {path.name for path in paths} == {"report.html", *names.split()}
    assert "Spring launch" in (tmp_path / "out" / "report.html").read_text()


def test_a_plan_is_verified_unless_its_functions_are_missing(tmp_path):
    plan = bo.solve(problem(5, constraints=[bo.Integral("ads", lambda v: v.spend["p"], max=8)]))
    bo.report(plan, tmp_path)
    assert json.loads((tmp_path / "plan.json").read_text())["verification"]["passed"]
    bo.report(saved := bo.load(tmp_path / "plan.json"), tmp_path)
    assert "The plan was not verified." in (tmp_path / "report.html").read_text()
    comparison = bo.compare([saved, problem(5)])
    assert [row["verified"] for row in comparison.rows] == [None, True]
    assert "not checked" in str(comparison)
    with pytest.raises(bo.InputError, match='"ads"'):
        bo.solve(saved)


def test_what_is_no_result_is_refused_and_leaves_nothing(tmp_path):
    with pytest.raises(bo.InputError, match="report got a Problem"):
        bo.report(SMALL, tmp_path / "out")
    assert not list(tmp_path.iterdir())
