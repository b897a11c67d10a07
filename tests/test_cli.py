"""The command line: its output, its exit statuses, and that no traceback reaches a user."""

import dataclasses
import errno
import io
import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import pytest
from matplotlib.figure import Figure
from support import CASES, EXPECTED

import bassopt as bo
from bassopt.cli import main, progress
from bassopt.cli.options import assignments
from bassopt.solvers.progress import report

BASS = CASES / "paper-infinite-T20.toml"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return (main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} isn't JSON"))


def one_line(text):
    return " ".join(text.split())


def test_help_loads_nothing_heavy():
    script = "import sys; from bassopt.cli import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    for command in ("solve", "evaluate", "simulate", "feedback", "replan", "fit", "sweep", "compare", "paper", "init"):
        assert f"\n  {command} " in done.stdout
    assert "...\n" not in done.stdout.partition("Commands:")[2]
    assert not {"numpy", "pydantic", "casadi", "rich"} & set(done.stderr.split())


def test_version(run):
    status, out, _ = run("--version")
    assert status == 0 and out.startswith("bassopt 0.")


def test_init_writes_a_scenario_and_never_replaces_one_unasked(run, tmp_path):
    file = tmp_path / "scenario.toml"
    assert run("init", "--out", tmp_path)[0] == 0
    assert bo.load(file) == bo.load(BASS, {"promotion.draws_share": "amounts"})
    file.write_text("mine")
    status, _, err = run("init", file)
    assert (status, file.read_text()) == (2, "mine") and "--force" in err
    assert run("init", file, "--force")[0] == 0 and file.read_text() != "mine"


def test_json_is_one_strict_object_whatever_a_library_prints(run, monkeypatch):
    solve = bo.solve
    monkeypatch.setattr(bo, "solve", lambda *args, **keys: print("a banner") or solve(*args, **keys))
    status, out, _ = run("solve", CASES / "limit-budget.toml", "--json")
    result = strict(out)
    assert status == 0 and result["format"] == 1 and result["verification"]["passed"]
    assert result["profit"] == pytest.approx(EXPECTED["limit-budget"]["profit"], rel=1e-6)
    assert result["constraints"]["total"]["shadow_price"] == pytest.approx(3.12353, rel=1e-3)


@pytest.mark.parametrize(
    ("case", "phrases"),
    [
        ("paper-infinite-T20", ["820.11 per consumer", "375.60 with no promotion", "later sales", "Verified by"]),
        ("limit-budget", ["total at most 30 30 yes 3.124 profit per unit of"]),
        ("limit-budget-slack", ["spending more would lose money"]),
        ("limit-budget-millions", ["earns 1,922,615,6"]),
        ("core-no-innovators", ["nothing is earned without promotion"]),
        ("core-big-push", ["more than one local optimum", "142.86"]),
        ("feedback-kite", ["exact master equations", "10 nodes, 18 undirected ties"]),
    ],
)
def test_the_summary(run, case, phrases):
    status, out, _ = run("solve", CASES / f"{case}.toml", *["--no-verify"] * (case != "paper-infinite-T20"))
    assert status == 0
    assert [phrase for phrase in phrases if phrase not in one_line(out)] == []


def test_out_writes_every_file_and_a_failed_run_leaves_them(run, tmp_path):
    assert run("solve", BASS, "--out", tmp_path)[0] == 0
    written = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    assert set(written) == {"plan.json", "schedule.csv", "plan.xlsx", "report.html", "plan.png", "actuals.csv"}
    assert run("solve", BASS, "--set", "market.p0=-1", "--out", tmp_path)[0] == 2
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == written

    result = strict(run("evaluate", BASS, tmp_path / "schedule.csv", "--json")[1])
    assert result["profit"] == pytest.approx(result["optimal_profit"], rel=1e-5)


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(run, tmp_path, monkeypatch):
    monkeypatch.setattr(bo, "solve", None)
    (tmp_path / "file").touch()
    status, _, err = run("solve", BASS, "--out", tmp_path / "file" / "out")
    assert status == 2 and "can't write to the folder" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "missing.toml"], "missing.toml"),
        (["solve", BASS, "--set", "market.p00=1"], 'Did you mean "p0"'),
        (["solve", BASS, "--set", "market.p0"], "KEY=VALUE"),
        (["solve", BASS, "--set", "horizon=1", "--set", "horizon=2"], "twice"),
        (["solve", BASS, "--method", "shoot"], '"shooting"'),
        (["solve", BASS, "--draws", "missing.csv"], "missing.csv"),
        (["solve", BASS, "--bogus"], "--bogus"),
        (["evaluate", BASS], "--flat"),
        (["compare", BASS, BASS], "twice"),
    ],
)
def test_bad_input_has_status_2(run, arguments, cause):
    status, out, err = run(*arguments, "--json")
    assert status == 2 and cause in err and cause in strict(out)["error"]


def test_an_infeasible_problem_has_status_3(run):
    floor = [f"--set=constraint.floor.{key}" for key in ("on=spend-rate", "min=10")]
    status, out, err = run("solve", CASES / "limit-budget.toml", *floor)
    assert (status, out) == (3, "") and '"floor"' in err and '"total"' in err


def test_an_iteration_limit_is_an_error_and_never_a_plan(run):
    assert run("solve", BASS, "--max-iterations", 1)[:2] == (3, "")


def test_a_plan_that_fails_verification_has_status_4(run, monkeypatch):
    solve = bo.solve
    monkeypatch.setattr(bo, "solve", lambda *args, **keys: dataclasses.replace(solve(*args, **keys), profit=900.0))
    status, out, err = run("solve", BASS)
    assert status == 4 and "NOT VERIFIED" in out and "verification failed" in err


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (ZeroDivisionError("x"), 1, "ZeroDivisionError"),
        (MemoryError(), 3, "memory"),
        (OSError(errno.ENOSPC, "No space left"), 2, "temporary files is full"),
        (KeyboardInterrupt(), 130, "inte"),
    ],
)
def test_no_traceback_reaches_a_user(run, monkeypatch, error, status, words):
    def fail(*args, **keys):
        raise error

    monkeypatch.setattr(bo, "solve", fail)
    got, out, err = run("solve", BASS)
    assert (got, out) == (status, "") and words in err and "Traceback" not in err


@pytest.mark.parametrize(("owner", "name"), [(bo, "solve"), (Figure, "savefig")])
def test_an_interrupt_that_a_library_swallows_still_ends_the_run(owner, name, run, monkeypatch, tmp_path):
    real = getattr(owner, name)

    def deaf(*args, **keys):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return real(*args, **keys)

    monkeypatch.setattr(owner, name, deaf)
    assert run("solve", BASS, "--no-verify", "--out", tmp_path)[:2] == (130, "")
    assert not list(tmp_path.iterdir())


def test_a_library_says_nothing_about_an_interrupt(run, monkeypatch):
    def talkative(*args, **keys):
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            print("WARNING(KeyboardInterruptException)", file=sys.stderr)

    monkeypatch.setattr(bo, "solve", talkative)
    assert run("solve", BASS) == (130, "", "error: interrupted.\n")


def test_an_interrupt_while_the_commands_load_shows_no_traceback():
    script = (
        "import signal, sys; from bassopt.cli import main;"
        "sys.addaudithook(lambda event, what: event == 'import' and what[0] == 'typer' and signal.raise_signal(2));"
        "signal.signal(2, signal.default_int_handler); sys.exit(main(['--help']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")


@pytest.mark.parametrize("name", ["=total", "a=b", "v1.2 <= x"])
def test_an_option_reaches_a_name_with_an_equals_sign(name, run):
    keys = ("--set", f"constraint.{name}.on=budget", "--set", f"constraint.{name}.max=30.0")
    constraints = strict(run("solve", BASS, *keys, "--no-verify", "--json")[1])["constraints"]
    assert constraints[name]["value"] == pytest.approx(30)
    assert assignments("--spent", [f"p:{name}=1.5"], numeric=True) == {f"p:{name}": "1.5"}


def test_a_closed_pipe_is_silent(tmp_path):
    read, write = os.pipe()
    os.close(read)
    command = [sys.executable, "-m", "bassopt.cli", "init", "--out", tmp_path]
    done = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, check=False)
    os.close(write)
    assert (done.returncode, done.stderr) == (141, b"")


def test_names_cannot_steer_the_terminal(run):
    name = "[red]x\x1b[2J"
    _, out, _ = run("solve", BASS, "--no-verify", *(f"--set=constraint.{name}.{key}" for key in ("on=budget", "max=9")))
    assert r"[red]x\x1b[2J" in out and "\x1b" not in out


def test_long_work_shows_its_latest_step(monkeypatch):
    shown = threading.Event()

    class Stream(io.StringIO):
        def flush(self):
            if "second" in self.getvalue():
                shown.set()

    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    with progress.showing_progress(Stream()):
        report("first")
        report("second")
        assert shown.wait(30)


@pytest.mark.usefixtures("unrendered")
def test_a_tilde_that_the_shell_left_means_home_throughout(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scenario.toml").write_text("mine")
    assert run("init", "--out=~")[0] == run("init", "~/scenario.toml")[0] == 2
    assert (tmp_path / "scenario.toml").read_text() == "mine"
    assert run("sweep", BASS, "--vary", "horizon=2", "--out=~/out")[0] == 0
    assert (tmp_path / "out" / "sweep.jsonl").exists() and not (tmp_path / "~").exists()


def test_a_name_too_long_for_the_file_system_is_bad_input(run, tmp_path):
    name, graph = "x" * 300, tmp_path / "pair.gml"
    graph.write_text("graph [ node [ id 1 kind 1 ] node [ id 2 kind 2 ] edge [ source 1 target 2 ] ]")
    assert run("init", tmp_path / name)[0] == run("evaluate", BASS, name)[0] == 2
    keys = ("network.kind=graph", f"network.file={graph}", f"network.segments={name}")
    assert run("solve", BASS, *(f"--set={key}" for key in keys))[0] == 2


def test_a_fitted_scenario_loads_though_a_warning_quotes_two_lines(run, tmp_path):
    sales = "".join(f"day {'x' * i},{sold}\n" for i, sold in enumerate([10, 30, 60, 80, 70, 40, 20, 8], 1))
    (tmp_path / "sales.csv").write_text(f'"Date\nof sale",sales\n{sales}')
    options = ("--lift=p=100:20%", "--margin=3", "--discount=0.1", "--horizon=5", "--draws=2")
    status, _, err = run("fit", tmp_path / "sales.csv", *options, "--out", tmp_path)
    assert status == 0 and "No time was read" in err
    assert bo.load(tmp_path / "scenario.toml").horizon == 5


@pytest.mark.usefixtures("unrendered")
def test_an_input_that_the_output_replaces_is_kept(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "schedule.csv").write_text(past := "start,end,p\n0,2,5\n")
    history = ["--set", "history.elapsed=2", "--set", f"history.schedule={tmp_path / 'schedule.csv'}"]
    status, out, err = run("solve", BASS, *history, "--no-verify", "--json", "--out", ".")
    assert status == 0 and "schedule.old.csv" in err and "schedule.old.csv" in strict(out)["warnings"][-1]
    assert (tmp_path / "schedule.old.csv").read_text() == past

    (tmp_path / "plan.old.json").write_text("mine")
    first = (tmp_path / "plan.json").read_bytes()
    assert "kept as plan.old2.json" in run("replan", "plan.json", "--at", 5, "--no-verify", "--out", tmp_path)[2]
    kept = {path.name: path.read_bytes() for path in tmp_path.glob("*.old*")}
    assert kept == {"schedule.old.csv": past.encode(), "plan.old.json": b"mine", "plan.old2.json": first}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")  # noqa: PTH110
@pytest.mark.parametrize("arguments", [["init"], ["--help"], ["--version"]])
def test_a_full_disk_on_stdout_has_status_2(arguments, tmp_path):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [sys.executable, "-m", "bassopt.cli", *arguments]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, cwd=tmp_path, check=False)
    assert done.returncode == 2 and done.stderr.startswith("error: can't print") and "Traceback" not in done.stderr


def test_a_full_disk_under_the_workbook_has_status_2(tmp_path):
    pytest.importorskip("resource")
    script = (
        "import resource, sys; from bassopt.cli import main; from bassopt.reports import plan;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (900, 900)); sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-B", "-c", script, "solve", BASS, "--no-verify", "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "workbook" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())
