"""IPOPT decides every plan: its status, its multipliers, and the user's options, mesh and form."""

import json
import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from support import BACKENDS, CASES, GROUPS, MARKET, problem

import bassopt as bo
from bassopt.solvers.ipopt import with_casadi

SMALL_AND_LARGE = pytest.mark.parametrize(
    "network", [bo.Complete(), bo.Complete(60), bo.Graph(nx.karate_club_graph())], ids=["bass", "complete", "graph"]
)


@SMALL_AND_LARGE
def test_an_ipopt_that_fails_gives_no_plan(network, monkeypatch):
    solve = with_casadi.solve
    monkeypatch.setattr(with_casadi, "solve", lambda *given: solve(*given)._replace(status="Restoration_Failed"))
    with pytest.raises(bo.ConvergenceError, match="IPOPT ended in Restoration_Failed"):
        bo.solve(problem(network=network))


@SMALL_AND_LARGE
def test_an_ipopt_that_claims_success_where_it_started_gives_no_plan(network, monkeypatch):
    solve = with_casadi.solve

    def unmoved(program, options):
        return solve(program, {**options, "max_iter": 0})._replace(status="Solve_Succeeded")

    monkeypatch.setattr(with_casadi, "solve", unmoved)
    with pytest.raises(bo.ConvergenceError):
        bo.solve(problem(network=network))


@SMALL_AND_LARGE
@pytest.mark.parametrize("backend", BACKENDS)
def test_an_ipopt_that_may_take_no_step_gives_no_plan(network, backend):
    with pytest.raises(bo.ConvergenceError, match="limit of 0 iterations"):
        bo.solve(problem(network=network), backend=backend, ipopt={"max_iter": 0})


def test_an_iteration_limit_is_an_error_never_a_plan():
    with pytest.raises(bo.ConvergenceError, match="limit of 1 iteration"):
        bo.solve(problem(), max_iterations=1)


def test_the_plan_counts_ipopts_own_iterations(monkeypatch):
    solve, outcomes = with_casadi.solve, []
    monkeypatch.setattr(with_casadi, "solve", lambda *given: outcomes.append(solve(*given)) or outcomes[-1])
    solver = bo.solve(problem()).solver
    assert solver.iterations == sum(outcome.iterations for outcome in outcomes) > 0
    assert (solver.status, solver.form) == ("Solve_Succeeded", "full")


def test_costates_and_prices_are_ipopts_multipliers(monkeypatch):
    solve, limited = with_casadi.solve, problem(constraints=[bo.Budget("total", max=30)])

    def raised(*given):
        outcome = solve(*given)
        return outcome._replace(multipliers=1.00001 * outcome.multipliers)

    plain = bo.solve(limited, mesh=8)
    monkeypatch.setattr(with_casadi, "solve", raised)
    moved = bo.solve(limited, mesh=8)
    price = plain.constraints["total"].shadow_price
    assert plain.solver.multipliers["total"] == pytest.approx([price], rel=1e-12)
    assert moved.constraints["total"].shadow_price == pytest.approx(1.00001 * price, rel=1e-9)
    # Integrating the revenue by parts adds the discounted margin to each multiplier.
    margin = 1000 * np.exp(-0.01 * plain.solver.t)[:, None]
    assert moved.solver.costates + margin == pytest.approx(1.00001 * (plain.solver.costates + margin), rel=1e-9)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_costate_gap_falls_at_the_order_of_the_method(degree):
    shooting = bo.solve(problem(), method="shooting")
    solvers = [bo.solve(problem(), mesh=count, degree=degree).solver for count in (16, 32)]
    coarse, fine = (np.abs(solver.costates - shooting.costate(solver.t)).max() for solver in solvers)
    assert np.log2(coarse / fine) == pytest.approx(degree, abs=0.3)


def test_the_multipliers_of_many_states_verify():
    plan = bo.solve(problem(math.inf, network=bo.Complete(24)), form="full")
    assert plan.solver.multipliers["dynamics"].shape == plan.solver.costates.shape == (len(plan.solver.t), 24)
    assert bo.verify(plan).passed


@pytest.mark.parametrize(
    "keys",
    [
        {"network": bo.Complete(16), "constraints": [bo.Budget("total", max=60), bo.Adoption("x", min=0.3, at=9)]},
        {"network": bo.Complete(16), "constraints": [bo.SalesRate("plant", max=0.05)]},
        {"network": bo.Complete(6), "segments": GROUPS, "promotion": bo.Promotion(targeted=True)},
        {"network": bo.Graph(nx.house_graph()), "promotion": bo.Promotion(cost="per-contact")},
        {"network": bo.Graph(nx.house_graph(), model="message-passing"), "promotion": bo.Promotion(periods=4)},
        {"draws": {"p0": [0.005, 0.01, 0.03], "bq": [0.2, 0.1, 0.02]}},
    ],
    ids=["totals", "a cap on sales", "segments", "per contact", "message passing", "draws"],
)
@pytest.mark.usefixtures("few_runs")
def test_the_corrected_form_ends_at_the_full_forms_optimum(keys):
    full, corrected = (bo.solve(problem(**keys), mesh=12, form=form) for form in ("full", "corrected"))
    assert (full.solver.form, corrected.solver.form) == ("full", "corrected")
    assert corrected.profit == pytest.approx(full.profit, rel=1e-7)
    assert corrected.solver.costates == pytest.approx(full.solver.costates, abs=1e-4 * MARKET.margin)
    for name, limit in full.constraints.items():
        assert corrected.constraints[name].shadow_price == pytest.approx(limit.shadow_price, rel=1e-3, abs=1e-6)


def test_a_mesh_gains_only_the_times_that_the_problem_needs():
    windowed = problem(constraints=[bo.Budget("fair", max=10, during=(3, 10))])
    assert bo.solve(windowed, mesh=4).solver.mesh.tolist() == [0, 3, 5, 10, 15, 20]
    solver = bo.solve(windowed, mesh=[1, 12], degree=3).solver
    assert (solver.mesh.tolist(), len(solver.t)) == ([0, 1, 3, 10, 12, 20], 15)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_stray_options_file_is_read_only_if_named(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("output_file log.txt\nfile_print_level 5\n")
    bo.solve(problem(), backend=backend)
    assert not (tmp_path / "log.txt").exists()
    bo.solve(problem(), backend=backend, ipopt={"option_file_name": "ipopt.opt"})
    assert (tmp_path / "log.txt").exists()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("steering", "message"),
    [
        ({"ipopt": {"max_itr": 5}}, 'no option "max_itr"'),
        ({"ipopt": {"mu_strategy": "fast"}}, "takes 'fast'"),
        ({"ipopt": {"tol": -1}}, "takes -1"),
        ({"ipopt": {"sb": True}}, "a number or a word"),
        ({"ipopt": "tol=1"}, "should be a mapping"),
        ({"mesh": 0}, "mesh is 0"),
        ({"mesh": [5, 25]}, "past the horizon"),
        ({"degree": 2.5}, "degree is 2.5"),
        ({"form": "ful"}, '"full"'),
        ({"mesh": 4, "method": "shooting"}, "for collocation"),
    ],
    ids=str,
)
def test_bad_steering_is_an_input_error(steering, message, backend):
    with pytest.raises(bo.InputError, match=message):
        bo.solve(problem(), backend=backend, **steering)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_command_steers_ipopt_and_keeps_its_log_out_of_the_json(backend, tmp_path):
    steering = ["--mesh", "0,3,10", "--degree", "4", "--form", "corrected", "--ipopt", "print_level=5"]
    script = "import sys; from bassopt.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "solve", CASES / "paper-infinite-T20.toml", "--backend", backend]
    run = subprocess.run([*command, *steering, "--json", "--out", tmp_path], capture_output=True, text=True)
    assert json.loads(run.stdout)["solver"]["form"] == "corrected"
    assert "Number of Iterations" in run.stderr
    assert run.returncode == 4
    assert len(bo.load(tmp_path / "plan.json").solver.t) == 12
    report = (tmp_path / "report.html").read_text()
    assert " ".join(steering) in report and "adjoint of the network" in report


def test_without_cyipopt_the_error_gives_the_install_steps(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(bo.InputError, match=r"apt-get install coinor-libipopt-dev.*pip install"):
        bo.solve(problem(), backend="cyipopt")


def test_ctrl_c_inside_ipopt_reaches_the_caller():
    script = """
import signal, bassopt as bo
from bassopt.solvers.ipopt import with_casadi
signal.signal(signal.SIGALRM, signal.default_int_handler)
# This is the last call before IPOPT, which then runs for far longer than the timer.
original = with_casadi.row_multipliers
with_casadi.row_multipliers = lambda program: (original(program), signal.setitimer(signal.ITIMER_REAL, 0.01))[0]
market = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01)
try:
    bo.solve(bo.Problem(market=market, horizon=20, network=bo.Complete(60)), form="full")
except KeyboardInterrupt:
    print("interrupted")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "interrupted\n"


@pytest.mark.parametrize("backend", BACKENDS[1:])
@pytest.mark.parametrize("callback", ["hessian", "hessianstructure"])
def test_ctrl_c_inside_cyipopt_reaches_the_caller(backend, callback):
    script = f"""
import signal, bassopt as bo
from bassopt.solvers.ipopt.with_cyipopt import _Callbacks
signal.signal(signal.SIGINT, signal.default_int_handler)
original = _Callbacks.{callback}
_Callbacks.{callback} = lambda *given: (signal.raise_signal(signal.SIGINT), original(*given))[1]
market = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01)
limit = bo.Integral("ads", lambda v: v.spend["p"], max=8)
try:
    bo.solve(bo.Problem(market=market, horizon=20, constraints=[limit]), backend="{backend}")
except KeyboardInterrupt:
    print("interrupted")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "interrupted\n"
