"""Sweeps: their rows, their refusals, resuming, and the same rows from processes and from a Dask cluster."""

import csv
import html
import json
import logging
import math
import os
import pickle
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import loky
import pytest
from matplotlib.figure import Figure
from support import CASES, EXPECTED, case, problem

import bassopt as bo
from bassopt import solving
from bassopt.cli import main
from bassopt.solvers.progress import log
from bassopt.sweeping import cluster as on_dask
from bassopt.sweeping.points import Points
from bassopt.sweeping.ranges import values_of
from bassopt.sweeping.study import Study

BASS = str(CASES / "paper-infinite-T20.toml")
KITE = str(CASES / "feedback-kite.toml")
BUDGETS = {"constraint.total.max": range(5, 65, 5)}


def figures(sweep):
    return [[row["profit"], row["spent"], row["constraints"]["total"]["shadow_price"]] for row in sweep.rows]


def same(rows):
    return [pytest.approx(row, rel=1e-5) for row in rows]


@contextmanager
def after_rows(count, action):
    """Do something once so many rows are finished."""

    class Watch(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith(f"solved {count} of"):
                action()

    watch, level = Watch(), log.level
    log.addHandler(watch)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(watch)
        log.setLevel(level)


@pytest.fixture
def solved(monkeypatch):
    """The problems that were solved in this process."""
    problems, solve = [], solving.solve
    monkeypatch.setattr(solving, "solve", lambda given, **keys: problems.append(given) or solve(given, **keys))
    return problems


@pytest.mark.parametrize("horizons", [[4, 5, 6, 7], [7, 6, 5, 4]])
def test_warm_starts_do_not_stick_to_a_local_optimum(horizons):
    rows = {row["horizon"]: row for row in bo.sweep(case("core-big-push"), {"horizon": horizons}).rows}
    assert rows[5]["profit"] == pytest.approx(EXPECTED["core-stay-out"]["profit"], rel=1e-6)
    assert rows[7]["profit"] == pytest.approx(EXPECTED["core-big-push"]["profit"], rel=1e-6)
    assert rows[6]["spent"] > 100 * rows[5]["spent"]


def test_a_grid_from_the_command_line(capsys, tmp_path):
    grid = ["--vary", "network.kind=complete,line", "--vary", "horizon=-1,20,inf"]
    assert main(["sweep", BASS, *grid, "--json", "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    rows = {(row["network.kind"], row["horizon"]): row for row in json.loads(out)["rows"]}
    assert rows["complete", 20]["profit"] == pytest.approx(EXPECTED["paper-infinite-T20"]["profit"], rel=1e-6)
    assert rows["line", "inf"]["profit"] == pytest.approx(EXPECTED["paper-line"]["profit"], rel=1e-6)
    assert "horizon is -1" in rows["line", -1]["error"] and "2 of 6 points failed" in err
    written = list(csv.DictReader((tmp_path / "sweep.csv").read_text("utf-8-sig").splitlines()))
    assert float(written[-1]["profit"]) == pytest.approx(rows["line", "inf"]["profit"])
    assert {"report.html", "sweep.png"} < {file.name for file in tmp_path.iterdir()}


def test_a_scenario_may_be_whole_only_with_the_varied_key(capsys):
    main(["sweep", BASS, "--set", "constraint.total.on=budget", "--vary", "constraint.total.max=-5,30", "--json"])
    failed, row = json.loads(capsys.readouterr().out)["rows"]
    assert "error" in failed and row["profit"] == pytest.approx(EXPECTED["limit-budget"]["profit"], rel=1e-6)


def test_a_misspelt_key_is_refused_without_trying_every_point(monkeypatch):
    tried, assign = [], bo.Problem.assign
    monkeypatch.setattr(bo.Problem, "assign", lambda self, values: tried.append(values) or assign(self, values))
    with pytest.raises(bo.InputError, match='Did you mean "horizon"'):
        bo.sweep(problem(), {"horizn": range(1, 100_000)})
    assert 0 < len(tried) <= 2000


def test_an_infeasible_point_is_a_row():
    limited = problem(constraints=[bo.Budget("total", max=100), bo.SpendRate("floor", min=1)])
    sweep = bo.sweep(limited, {"constraint.floor.min": [1, 10, 2]}, verify=True)
    assert [row.get("verified") for row in sweep.rows] == [True, None, True]
    assert '"floor"' in sweep.rows[1]["error"] and sweep.table()["profit"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2,inf", [1, 2, math.inf]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("3:1:-1,10", [3, 2, 1, 10]),
        ("1:3", [1, 2, 3]),
        ("[0, 5],[0, 10]", [[0, 5], [0, 10]]),
        ('sqrt,"a,b",C:/x.csv', ["sqrt", "a,b", "C:/x.csv"]),
    ],
)
def test_lists_and_ranges(text, values):
    assert values_of("key", text) == values


@pytest.mark.parametrize(
    "vary",
    [
        *("horizon", "horizon=", "horizon=1,,2", "horizn=1,2", "market.p00=1", "constraint.none.max=1"),
        *("horizon=1,two", "horizon=1,nan", "horizon=-1,-2", "promotion.response=sqrt,lgo", "network.kind=line,lnie"),
        *("horizon=5:1", "horizon=1:5:0", "horizon=1:5:50", "horizon=1:2:3:4", "horizon=1:1e9", "market.size=1,000"),
    ],
)
def test_a_bad_vary_is_refused_before_any_work(vary, solved, capsys):
    assert main(["sweep", BASS, "--vary", vary]) == 2
    assert not solved and capsys.readouterr().err.startswith("error: ")


@pytest.mark.parametrize("keys", [{"jobs": 0}, {"method": "simplex"}, {"scheduler": ""}])
def test_bad_options_are_refused_before_any_work(keys, solved):
    with pytest.raises(bo.InputError):
        bo.sweep(problem(), {"horizon": [1, 2]}, **keys)
    assert not solved


def test_an_interrupted_sweep_resumes(tmp_path, solved):
    journal, budget = tmp_path / "sweep.jsonl", case("limit-budget")
    with after_rows(5, lambda: signal.raise_signal(signal.SIGINT)), pytest.raises(KeyboardInterrupt):
        bo.sweep(budget, BUDGETS, journal=journal)
    with journal.open("a") as file:
        file.write('{"key": "cut sho')
    resumed = bo.sweep(budget, BUDGETS, journal=journal)
    assert (resumed.resumed, len(solved)) == (5, 12)
    assert bo.sweep(budget, BUDGETS, journal=journal).rows == resumed.rows and len(solved) == 12
    assert figures(resumed) == same(figures(bo.sweep(budget, BUDGETS)))
    assert bo.sweep(budget.replace(horizon=21), {"constraint.total.max": [5]}, journal=journal).resumed == 0


def test_local_processes_give_the_serial_rows():
    custom = problem(constraints=[bo.Integral("total", lambda v: v.spend["p"] + v.spend["q"], max=1)])
    assert figures(bo.sweep(custom, BUDGETS, jobs=2)) == same(figures(bo.sweep(case("limit-budget"), BUDGETS)))


def test_an_interrupt_while_processes_start_is_not_lost(monkeypatch):
    submit = loky.ProcessPoolExecutor.submit

    def pressed_once(*args):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        return submit(*args)

    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", pressed_once)
    with pytest.raises(KeyboardInterrupt):
        bo.sweep(case("limit-budget"), BUDGETS, jobs=2)


def test_a_dask_cluster_gives_the_serial_rows_without_the_files_or_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed", reason="the dask extra isn't installed")
    folder = tmp_path / "files"
    folder.mkdir()
    (folder / "path.csv").write_text("a,b\nb,c\n")
    on_graph = case("limit-budget").replace(network=bo.read_graph(folder / "path.csv"))
    shutil.rmtree(folder)
    local = {"host": "127.0.0.1", "local_directory": str(tmp_path)}
    local |= dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, silence_logs=50, **local
        ) as cluster,
        after_rows(3, lambda: os.kill(victim, signal.SIGKILL)),
    ):
        victim = cluster.workers[0].pid
        sweep = bo.sweep(on_graph, BUDGETS, scheduler=cluster.scheduler_address)
        assert cluster.workers[0].pid != victim
    assert figures(sweep) == same(figures(bo.sweep(on_graph, BUDGETS)))


def test_an_unreachable_scheduler_is_an_error(monkeypatch):
    pytest.importorskip("distributed", reason="the dask extra isn't installed")
    monkeypatch.setattr(on_dask, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(bo.InputError, match="can't reach a Dask scheduler"):
            bo.sweep(problem(), {"horizon": [1]}, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_full_disk_leaves_only_whole_rows_in_the_journal(tmp_path):
    resource, journal = pytest.importorskip("resource"), tmp_path / "sweep.jsonl"
    bo.sweep(problem(), {"horizon": [10]}, journal=journal)
    before, limits = journal.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 20, limits[1]))
    try:
        with pytest.raises(bo.InputError, match="can't write"):
            bo.sweep(problem(), {"horizon": [10, 20]}, journal=journal)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert journal.read_bytes() == before


@pytest.mark.parametrize("vary", ["history.elapsed=6,12", "start=2027-01-01,2027-03-01"])
def test_a_dated_history_is_placed_anew_at_each_point(vary, tmp_path, capsys):
    (tmp_path / "past.csv").write_text("start,end,p\n2026-10-01,2027-01-01,30\n")
    keys = {"time_unit": "month", "start": "2027-01-01", "history.elapsed": "6"}
    keys["history.schedule"] = str(tmp_path / "past.csv")
    key, values = vary.split("=")
    fixed = [f"--set={name}={value}" for name, value in keys.items() if name != key]
    assert main(["sweep", BASS, *fixed, "--vary", vary, "--json"]) == 0
    alone = bo.solve(bo.load(BASS, keys | {key: values.split(",")[1]}))
    assert json.loads(capsys.readouterr().out)["rows"][1]["profit"] == pytest.approx(alone.profit, rel=1e-6)


def test_a_back_end_that_the_method_lacks_is_refused_before_any_work():
    with pytest.raises(bo.InputError, match="for collocation"):
        bo.sweep(problem(), {"horizon": [2, 3]}, method="shooting", backend="cyipopt")


def test_a_port_that_accepts_but_never_answers_is_an_error(monkeypatch):
    pytest.importorskip("distributed", reason="the dask extra isn't installed")
    monkeypatch.setattr(on_dask, "CONNECT_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(bo.InputError, match="dashboard"):
        bo.sweep(problem(), {"horizon": [1]}, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def made_of(keys, rows):
    plain = {"profit": 800.0, "baseline": 400.0, "gain": 1.0, "spent": 80.0, "exact": True}
    rows = tuple(plain | {"constraints": {}, "warnings": []} | row for row in rows)
    return bo.Sweep(keys=keys, rows=rows, problem=problem())


@pytest.mark.parametrize(
    ("spent", "is_level"), [((1.5e6, 1.5e6 + 0.01), True), ((1e-9, 3e-8), True), ((80, 80.1), False)]
)
def test_noise_is_drawn_level(spent, is_level):
    sweep = made_of(("horizon",), [{"horizon": t, "spent": value} for t, value in enumerate(spent)])
    low, high = sweep.plot(Figure().subplots(1, 2))[1].get_ylim()
    assert (spent[1] - spent[0] < 0.01 * (high - low)) == is_level


def test_a_legend_is_whole_and_covers_nothing():
    keys = ("horizon", "market.p0", "network.kind")
    points = [(t, p0, kind) for t in (5, 10, 20) for p0 in (0.001, 0.01, 0.1) for kind in ("complete", "line")]
    figure = Figure(figsize=(4.7, 3.3), layout="constrained")
    ax = made_of(keys, [dict(zip(keys, point, strict=True)) for point in points]).plot(figure.subplots())
    figure.draw_without_rendering()
    legend, box = ax.get_legend(), ax.get_legend().get_window_extent()
    assert (legend.get_title().get_text(), legend.texts[0].get_text()) == (
        "Rate of adoption on one's own (p0), network.kind",
        "0.001, complete",
    )
    assert 0 <= box.y0 < box.y1 <= ax.xaxis.label.get_window_extent().y0 and 0 <= box.x0 < box.x1 <= figure.bbox.x1


def test_the_tables_have_the_simulated_profit_and_the_warnings():
    simulated = {"simulated": {"profit": 712.3, "standard_error": 0.4, "runs": 9}, "warnings": ["Missed.", "Again."]}
    sweep = made_of(("horizon",), [{"horizon": 1} | simulated, {"horizon": 2}])
    first, second = sweep.table().to_dict("records")
    assert list(first)[:6] == ["horizon", "profit", "baseline", "gain", "spent", "error"]
    assert list(first.items())[6:] == [
        *(("simulated.profit", 712.3), ("simulated.standard_error", 0.4), ("warnings", "Missed. Again."))
    ]
    assert math.isnan(second["simulated.profit"]) and "712.30 ± 0.40" in str(sweep)


@pytest.mark.parametrize(
    "options",
    [
        "--vary network.kind=line,graph",
        "--vary network.kind=line,graph --set constraint.t.on=budget --vary constraint.t.max=-1,9",
        "--vary network.file=kite.csv",
    ],
)
def test_a_report_reproduces_its_sweep(options, tmp_path, capsys, monkeypatch):
    assert main(["sweep", KITE, *options.split(), "--json", "--out", str(tmp_path)]) == 0
    first = json.loads(capsys.readouterr().out)["rows"]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    scenario, command = map(html.unescape, re.findall("<pre>(.*?)</pre>", report, re.S))
    (tmp_path / "scenario.toml").write_text(scenario, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert main([*shlex.split(command)[1:], "--json"]) == 0
    again = json.loads(capsys.readouterr().out)["rows"]
    assert [row.get("profit") for row in again] == pytest.approx([row.get("profit") for row in first])


@pytest.mark.parametrize("key", ["constraint.total.max", "p0", "constraint.max", "market"])
def test_vary_gives_the_hints_of_set(key, capsys):
    assert main(["solve", BASS, "--set", f"{key}=10"]) == 2
    hint = capsys.readouterr().err
    assert main(["sweep", BASS, "--vary", f"{key}=10,20"]) == 2
    assert capsys.readouterr().err == hint


def test_names_that_look_like_numbers_stay_names(tmp_path, capsys):
    assert values_of("constraint.t.segment", "1.10,true,1:2,'a,b'") == ["1.10", "true", "1", "2", "a,b"]
    (tmp_path / "path.csv").write_text("7,007\n007,1\n")
    options = ["--set", f"network.file={tmp_path / 'path.csv'}", "--vary", "network.adopters=7,007", "--json"]
    assert main(["sweep", KITE, *options]) == 0
    end, middle = json.loads(capsys.readouterr().out)["rows"]
    assert middle["network.adopters"] == "007" and middle["profit"] > end["profit"]


def test_local_processes_need_no_other_program(tmp_path):
    command = [sys.executable, "-m", "bassopt.cli", "sweep", BASS, "--vary", "horizon=2,3", "--jobs", "2"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": str(tmp_path)}, check=True)
    assert "Traceback" not in done.stderr and "warning" not in done.stderr.lower()


def test_a_study_reaches_a_worker_without_a_path(tmp_path, monkeypatch):
    (tmp_path / "ties.csv").write_text("a,b\nb,c\n")
    (tmp_path / "labels.csv").write_text("a,x\nb,x\nc,y\n")
    (tmp_path / "past.csv").write_text("start,end,p\n0,1,2\n")
    graph = bo.read_graph(tmp_path / "ties.csv", segments=tmp_path / "labels.csv")
    base = problem(network=graph, history=bo.History(1, schedule=tmp_path / "past.csv"))
    study = Study(Points.of({"network.normalize": ["none"]}, base), "collocation", "casadi", False)
    sent = pickle.dumps(study)
    assert b"pathlib" not in sent
    # On another system the same path names another place.
    monkeypatch.setattr(Path, "absolute", lambda path: tmp_path / "elsewhere")
    assert pickle.loads(sent).points.problem(0).network.normalize == "none"


def test_a_scheduler_without_bassopt_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed", reason="the dask extra isn't installed")
    ask = distributed.Client.run_on_scheduler
    monkeypatch.setattr(distributed.Client, "run_on_scheduler", lambda client, call, name: ask(client, call, "absent"))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=0, silence_logs=50, **local) as cluster,
        pytest.raises(bo.InputError, match=r"the scheduler at .* lacks bassopt"),
    ):
        bo.sweep(problem(), {"horizon": [1]}, scheduler=cluster.scheduler_address)
