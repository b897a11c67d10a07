"""Users' own models: the ten of `tests/models.py` from end to end, and two of them against Pyomo.DAE.

    python benchmarks/models.py [--only SUBSTRING] [--calibrate]

Each model is solved and verified in a new process, imports included, after one such run to compile the kernels.
The races are in one process: medians after a warm-up, with model building and without verification. Both profits must
be within 1e-6 of the reference. bassopt finds its own mesh and keeps what it built, so its first solve is given too.
Pyomo.DAE is handed the cheapest mesh and tolerance that are enough, which --calibrate finds.
"""

import argparse
import os
import runpy
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from measuring import Failure, duration, print_machine, print_table, run, verdict
from peer_models import Setting, cheapest_setting
from peer_models import own_with_pyomo as peer

import bassopt as bo

SOURCE = str(Path(__file__).parents[1] / "tests" / "models.py")
MODELS, EXPECTED = map(runpy.run_path(SOURCE).get, ("MODELS", "EXPECTED"))
ACCURACY, TIME_LIMIT, REPEATS = 1e-6, 120, 7
GOAL_SECONDS, GOAL_GIGABYTES = 10, 1


def whole_row(name: str) -> list[str]:
    code = f"""
import runpy, bassopt as bo
plan = bo.solve(runpy.run_path({SOURCE!r})[{name!r}]())
assert abs(plan.profit / {EXPECTED[name][0]} - 1) <= {ACCURACY}, f"the profit is {{plan.profit}}"
assert bo.verify(plan).passed, "not verified"
"""
    try:
        _, usage = (run([sys.executable, "-c", code], TIME_LIMIT) for _ in range(2))
    except Failure as failure:
        return [name, str(failure), "", verdict(False)]
    is_met = usage.seconds <= GOAL_SECONDS and usage.gigabytes <= GOAL_GIGABYTES
    return [name, duration(usage.seconds), f"{usage.gigabytes:.2f} GB", verdict(is_met)]


def error(profit: float, name: str) -> float:
    return abs(profit / EXPECTED[name][0] - 1)


def timed(solve: Callable[[], float], name: str) -> float:
    start, profit = time.perf_counter(), solve()
    seconds, gap = time.perf_counter() - start, error(profit, name)
    assert gap <= ACCURACY, f"a profit on {name} is off by {gap:.1e}. If it is Pyomo's, run --calibrate."
    return seconds


def race_row(name: str) -> list[str]:
    contenders = lambda: bo.solve(MODELS[name]()).profit, partial(peer.profit, name, peer.SETTINGS[name])
    first, *rounds = ([timed(solve, name) for solve in contenders] for _ in range(1 + REPEATS))
    ours, theirs = map(median, zip(*rounds, strict=True))
    times = map(duration, (first[0], ours, theirs))
    return [name, *times, str(peer.SETTINGS[name]), f"{ours / theirs:.2f}", verdict(ours <= theirs)]


def calibrated(name: str) -> Setting:
    profit = partial(peer.profit, name)
    return cheapest_setting(peer.LADDERS, lambda setting: error(profit(setting), name), ACCURACY, profit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", metavar="SUBSTRING", help="run the models whose names hold this")
    parser.add_argument("--calibrate", action="store_true", help="find Pyomo.DAE's cheapest settings, and time nothing")
    arguments = parser.parse_args()
    if not (names := [name for name in MODELS if arguments.only.lower() in name]):
        parser.error(f'no model has "{arguments.only}" in its name')
    races = [name for name in names if name in peer.SETTINGS]
    # On NLPs this small, threads only slow the ipopt executable down.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if arguments.calibrate:
        print_table(["Model", "Pyomo.DAE"], ([name, str(calibrated(name))] for name in races))
        return

    print_machine("bassopt", "casadi", "pyomo")
    goal = f"Within {GOAL_SECONDS} s and {GOAL_GIGABYTES} GB"
    print_table(["Model", "Solve and verify", "Peak memory", goal], map(whole_row, names))
    # The imports that a first solve makes belong to no model.
    bo.solve(MODELS["sethi"]())
    header = ["Model", "bassopt, first", "bassopt", "Pyomo.DAE", "Its setting", "Our time over its", "No slower"]
    print_table(header, map(race_row, races))
    route = "the ipopt executable" if peer.EXECUTABLE else "an .nl file and the IPOPT in CasADi's wheel"
    print(f"Pyomo solved through {route}.")


if __name__ == "__main__":
    main()
