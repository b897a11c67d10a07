"""A plan's table and files, and the way back from plan.json."""

import dataclasses
import datetime
import json
import math
import pickle
import shutil
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import openpyxl
import pytest
from support import GROUPS, MARKET, case, problem

import bassopt as bo
from bassopt.files import stored, stored_problem
from bassopt.files.output import write_files
from bassopt.files.packing import RECORDS, pack
from bassopt.files.plans import plan_files, plan_json, summary
from bassopt.files.sheets import csv_text
from bassopt.formulations.curve import Curve
from bassopt.solvers import collocation
from bassopt.solvers.solution import SolverResult, StoredTrajectory

STORED = Path(__file__).parent / "stored"
TIMES = np.array([0.0, 1.3, 5.5])


@pytest.fixture(scope="module")
def plan():
    return bo.solve(
        problem(
            12,
            market=MARKET.replace(size=5000),
            time_unit="month",
            start="2027-01-01",
            constraints=[bo.Budget("=1+1", max=1e5)],
        )
    )


def saved(plan, folder):
    write_files(folder, {"plan.json": plan_json(plan, folder=folder)})
    return folder / "plan.json"


def assert_same(loaded, plan, tolerance=0.0):
    for field in dataclasses.fields(plan):
        if field.name not in ("trajectory", "solver"):
            assert pack(getattr(loaded, field.name)) == pack(getattr(plan, field.name)), field.name
    assert (loaded.solver is None) == (plan.solver is None)
    for field in dataclasses.fields(plan.solver) if plan.solver else ():
        if field.name != "trajectory":
            assert pack(getattr(loaded.solver, field.name)) == pack(getattr(plan.solver, field.name)), field.name
    assert loaded.constraints == plan.constraints
    assert summary(loaded) == summary(plan)
    for curves in (bo.Plan.state, bo.Plan.costate):
        assert (
            np.abs(curves(loaded, TIMES) - curves(plan, TIMES)).max() <= tolerance * np.abs(curves(plan, TIMES)).max()
        )


def test_the_table_is_dated_and_adds_up(plan):
    table = plan.table()
    assert list(table) == ["start", "end", "p", "q", "sales", "adoption"]
    assert list(table.start) == [datetime.datetime(2027, month, 1) for month in range(1, 13)]
    assert table.end.iloc[-1] == datetime.datetime(2028, 1, 1)
    assert table.p.sum() + table.q.sum() == pytest.approx(plan.spent, rel=1e-12)
    assert table.sales.cumsum().to_numpy() == pytest.approx(5000 * plan.adoption(np.arange(1, 13)))
    t = np.linspace(3, 6, 2001)
    assert plan.table(periods=4).q[1] == pytest.approx(np.trapezoid(plan.spend(t)["q"], t), rel=1e-6)
    for periods in (0, 2.5, True, 10**6):
        with pytest.raises(bo.InputError, match="whole number"):
            plan.table(periods)


@pytest.mark.parametrize(
    ("name", "periods", "rows"), [("paper-infinite", 12, 12), ("paper-infinite", 1, 1), ("limit-segment", None, 4)]
)
def test_the_amounts_sum_to_the_spend(name, periods, rows):
    plan = bo.solve(case(name))
    table = plan.table(periods)
    assert len(table) == rows and np.isfinite(table.to_numpy()).all()
    assert table[list(plan.channels)].to_numpy().sum() == pytest.approx(plan.spent, rel=1e-12)
    assert table.adoption.to_numpy() == pytest.approx(plan.adoption(table.end))


def test_the_summary_has_the_promised_keys(plan):
    keys = json.loads(json.dumps(summary(plan, bo.verify(plan)), allow_nan=False))
    assert list(keys) == [
        *("format", "profit", "baseline", "gain", "gain_with_later_sales", "spent", "finance", "model"),
        *("t", "adoption", "spend", "warnings", "constraints", "solver", "verification"),
    ]
    assert keys["model"] == {"name": "infinite complete network", "states": 1, "exact": True}
    assert keys["constraints"]["=1+1"].keys() == {"value", "binding", "shadow_price", "unit"}
    assert keys["spend"]["q"] == plan.spend(keys["t"])["q"].tolist() and (np.diff(keys["t"]) > 0).all()
    assert keys["verification"]["passed"]


def test_names_stay_text_in_spreadsheets(plan, tmp_path):
    write_files(tmp_path, plan_files(plan))
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert (book["Constraints"]["A2"].value, book["Constraints"]["A2"].data_type) == ("=1+1", "s")
    assert [cell.value for cell in book["Plan"][2]] == [
        pytest.approx(value) if isinstance(value, float) else value for value in plan.table().iloc[0]
    ]
    assert csv_text(["=a", "b"], [["@c", -1.5], [None, "d,e"]]) == "'=a,b\n'@c,-1.5\n,\"d,e\"\n"


def test_a_plan_loads_back_and_verifies(plan, tmp_path):
    loaded = bo.load(saved(plan, tmp_path))
    assert loaded.problem == plan.problem
    assert_same(loaded, plan)
    assert bo.verify(loaded).passed


@pytest.mark.parametrize("method", ["collocation", "shooting"])
def test_a_large_model_recomputes_its_states(method, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "MAX_STORED_VALUES", 0)
    plan = bo.solve(problem(network=bo.Ring(14), constraints=[bo.Adoption("reach", at=5, min=0.6)]), method=method)
    assert '"trajectory"' not in saved(plan, tmp_path).read_text()
    assert_same(bo.load(tmp_path / "plan.json"), plan, 1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": math.inf, "segments": GROUPS, "constraints": [bo.SpendRate("none", max=0, during=(30, math.inf))]},
        {
            "draws": {"q0": [0.1, 0.2], "p0": [0.01, 0.02]},
            "history": bo.History(2, schedule={"t": [0, 2], "p": [1, 2]}),
        },
        {"network": bo.Graph(nx.DiGraph([(0, 1), (1, 2)]), segments={0: "x", 1: "x", 2: "y"}, adopters=[0])},
    ],
    ids=["endless", "draws and history", "graph"],
)
def test_every_part_of_a_problem_is_stored(keys, tmp_path):
    plan = bo.solve(problem(**keys))
    loaded = bo.load(saved(plan, tmp_path))
    assert loaded.problem == plan.problem
    assert_same(loaded, plan, 1e-5)


def with_solver(plan, form, trajectory):
    """The plan as if IPOPT had found it on two intervals of degree 2."""
    solver = SolverResult(
        status="Solve_Succeeded",
        iterations=7,
        form=form,
        mesh=np.array([0.0, 3.0, 12.0]),
        nodes=np.array([1 / 3, 1.0]),
        multipliers={"dynamics": np.arange(4.0).reshape(2, 2, 1)},
        trajectory=trajectory,
    )
    return dataclasses.replace(plan, trajectory=trajectory, solver=solver)


def test_a_node_on_an_edge_has_the_earlier_costate(plan):
    steps = Curve.steps([0, 3, 12], [[5.0], [2.0]])
    solver = with_solver(plan, "full", StoredTrajectory(steps, steps)).solver
    assert (solver.degree, solver.t.tolist()) == (2, pytest.approx([1, 3, 6, 12]))
    assert solver.costates.tolist() == [[5], [5], [2], [2]]


def test_the_full_form_keeps_its_multipliers_however_many(plan, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "MAX_STORED_VALUES", 0)
    full = with_solver(plan, "full", plan.trajectory)
    loaded = pickle.loads(pickle.dumps(bo.load(saved(full, tmp_path))))
    assert_same(loaded, full)
    assert loaded.solver.trajectory is loaded.trajectory
    assert summary(loaded)["solver"] == {"status": "Solve_Succeeded", "iterations": 7, "form": "full"}

    on_demand = with_solver(plan, "full", SimpleNamespace(state=plan.state, costate=plan.costate))
    loaded = bo.load(saved(on_demand, tmp_path))
    assert loaded.solver.costates == pytest.approx(on_demand.solver.costates, rel=1e-12)
    assert loaded.state(loaded.solver.t) == pytest.approx(plan.state(loaded.solver.t), rel=1e-12)


def test_states_are_recomputed_on_the_mesh_that_made_them(plan, tmp_path, monkeypatch):
    asked = []

    def recomputed(course, constraints, multipliers, mesh, degree):
        asked.append((mesh.tolist(), degree))
        return plan.trajectory

    monkeypatch.setattr(stored, "MAX_STORED_VALUES", 0)
    monkeypatch.setattr(collocation, "recomputed", recomputed)
    unrecorded = dataclasses.replace(plan, solver=None)
    for each in (with_solver(plan, "corrected", plan.trajectory), unrecorded):
        assert_same(bo.load(saved(each, tmp_path)), each)
    assert asked == [([0, 3, 12], 2), (plan.course.adoption.edges[::2].tolist(), 5)]
    assert summary(unrecorded)["solver"] is None


@pytest.mark.parametrize("name", RECORDS)
def test_no_field_of_a_record_is_left_unstored(name):
    kind, keys = RECORDS[name].kind, RECORDS[name].keys
    assert set(keys.values()) == {field.name for field in dataclasses.fields(kind)}


def test_a_simulation_is_stored(tmp_path):
    plan = bo.solve(problem(network=bo.Complete(3)))
    plan = dataclasses.replace(plan, simulated=bo.simulate(plan, runs=20))
    assert_same(bo.load(saved(plan, tmp_path)), plan)
    assert summary(plan)["simulated"]["runs"] == 20 and "upper_bound" in summary(plan)


def test_a_function_is_not_dropped_in_silence(tmp_path):
    carbon = bo.Integral("carbon", lambda v: 3 * v.spend["p"] + v.spend["q"], max=40)
    plan = bo.solve(problem(constraints=[carbon, bo.Budget("total", max=100)]))
    loaded = bo.load(saved(plan, tmp_path))
    assert_same(loaded, plan)
    assert [constraint.name for constraint in loaded.problem.constraints] == ["carbon", "total"]
    for use in (bo.verify, lambda plan: bo.solve(plan.problem)):
        with pytest.raises(bo.InputError, match='state the constraint "carbon" in Python again'):
            use(loaded)


def test_a_large_graph_is_named_by_path_and_hash(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_problem, "MAX_INLINE_TIES", 1)
    write_files(tmp_path / "before", {"ties.csv": "ann,bob\nbob,cy\n"})
    plan = bo.solve(problem(network=bo.Graph(tmp_path / "before" / "ties.csv")))
    assert "bob" not in saved(plan, tmp_path / "before" / "out").read_text()

    folder = shutil.move(tmp_path / "before", tmp_path / "after")
    write_files(folder, {"ties.csv": "ann,bob\r\nbob,cy"})
    assert bo.load(folder / "out" / "plan.json").problem == plan.problem
    write_files(folder, {"ties.csv": "ann,bob\nann,cy\n"})
    with pytest.raises(bo.InputError, match="has changed since"):
        bo.load(folder / "out" / "plan.json")
    (folder / "ties.csv").unlink()
    with pytest.raises(bo.InputError, match=r"ties\.csv is missing"):
        bo.load(folder / "out" / "plan.json")


def test_a_plan_keeps_the_direction_in_which_its_large_graph_was_read(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_problem, "MAX_INLINE_TIES", 1)
    write_files(tmp_path, {"ties.csv": "node1,node2\n2,1\n3,1\n"})
    plan = bo.solve(problem(network=bo.Graph(tmp_path / "ties.csv", directed=True)))
    file = saved(plan, tmp_path / "out")
    # A plan that was made from left to right, of a file whose names say the opposite.
    write_files(tmp_path, {"ties.csv": "follower_id,user_id\n2,1\n3,1\n"})
    assert bo.verify(bo.load(file)).passed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-100], "cut short"),
        (lambda text: text.replace("margin = 1000", "margin = 2000"), "was changed"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2"),
        (lambda text: '{"profit": 1}', "holds no plan"),
        (lambda text: '{"left unparsed": [' + "[1]," * 3_000_000, "holds no plan"),
    ],
)
def test_a_damaged_plan_is_refused(change, message, plan, tmp_path):
    write_files(tmp_path, {"plan.json": change(plan_json(plan))})
    with pytest.raises(bo.InputError, match=f"^plan.json: .*{message}"):
        bo.load(tmp_path / "plan.json")


def test_a_reformatted_plan_still_loads(plan, tmp_path):
    keys = json.loads(
        plan_json(plan), parse_float=lambda text: int(float(text)) if text.endswith(".0") else float(text)
    )
    write_files(tmp_path, {"plan.json": json.dumps(keys, indent=2, sort_keys=True).encode("utf-16")})
    assert bo.load(tmp_path / "plan.json").table().equals(plan.table())


def test_stored_files_of_format_1_open_whole(tmp_path):
    """These files are never written again: they stand for those that users have kept."""
    scenario, plan = bo.load(STORED / "scenario.toml"), bo.load(shutil.copy(STORED / "plan.json", tmp_path))
    assert plan.problem == scenario
    assert (scenario.network.labels, scenario.history.elapsed, scenario.start.year) == (
        ("old", "old", "new", "new"),
        1,
        2027,
    )
    keys = json.loads((STORED / "plan.json").read_text())
    assert plan.course.profit == pytest.approx(keys["profit"], rel=1e-7)
    assert plan.spend(keys["t"])["q:new"] == pytest.approx(keys["spend"]["q:new"])
    assert plan.constraints["total"].shadow_price == keys["constraints"]["total"]["shadow_price"] > 0
    assert plan.costate(1.0).shape == (len(plan.state_names),)
    assert bo.verify(plan).passed


@pytest.mark.parametrize(
    ("key", "edit"),
    [
        ("profit", lambda profit: profit + 0.01),
        ("spend", lambda spend: {name: [*rates[:-1], 1.0] for name, rates in spend.items()}),
        ("spend", lambda spend: {}),
        ("spent", lambda spent: "less"),
    ],
)
def test_an_edit_to_the_summary_is_pointed_out(key, edit, plan, tmp_path):
    bo.save(plan, file := tmp_path / "plan.json")
    keys = json.loads(file.read_text())
    file.write_text(json.dumps(keys | {key: edit(keys[key])}))
    with pytest.warns(UserWarning, match=f'"{key}" in the plan.s file was edited, which has no effect'):
        assert bo.load(file).profit == plan.profit
