"""What `--out` adds to a whole `bassopt solve` command, against its goal.

    python benchmarks/reports.py [--only SUBSTRING] [--data DIR]

Each command runs once to compile the kernels. Runs with and without `--out` then take turns, up to five of each, as
many as start within twenty seconds, and each time is their median. DIR holds facebook_combined.txt.gz, at any depth;
without it, that row is skipped.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
from campaigns import BASSOPT, CASES, GRAPH, PAPER_MARKET, TIME_LIMIT, WEEKLY, written
from measuring import Failure, duration, print_machine, print_table, run, verdict

EXAMPLES = CASES.parents[1] / "examples"
GOAL_SECONDS = 3
NAMES = ("paper-infinite-T20", "limit-budget", "limit-segment", "hard-120-windows", "campaign-price-learning")
PAPER = {"horizon": 20, "market": PAPER_MARKET | {"bp": 0.01, "bq": 0.1}}
BUDGET = {"constraint": [{"name": "total", "on": "budget", "max": 30}]}


def scenarios(folder: Path, data: Path | None) -> Iterator[tuple[str, Path | None]]:
    yield from ((name, CASES / f"{name}.toml") for name in NAMES)
    yield from ((name, EXAMPLES / f"{name}.toml") for name in ("consumer_launch", "florentine", "large_graph"))
    yield "ten channels, 104 weeks", written(folder / "weekly.toml", WEEKLY)
    factors = np.random.default_rng(0).lognormal(0, 0.2, (2, 200))
    draws = {"draws": {"p0": (0.01 * factors[0]).tolist(), "q0": (0.1 * factors[1]).tolist()}}
    yield "200 draws", written(folder / "draws.toml", PAPER | BUDGET | draws)
    runs = {"network": {"file": str(EXAMPLES / "les_miserables.csv"), "model": "simulated"}}
    yield "77 nodes on runs", written(folder / "runs.toml", PAPER | runs)
    graph = data and next(data.rglob(GRAPH), None)
    network = {"network": {"file": str(graph.resolve())}} if graph else None
    yield "facebook_combined", network and written(folder / "graph.toml", PAPER | network)


def row(name: str, scenario: Path | None, out: Path) -> list[str]:
    if scenario is None:
        return [name, f"skipped: needs --data with {GRAPH}", "", "", ""]
    plain = [BASSOPT, "solve", scenario]
    try:
        run([*plain, "--out", out], TIME_LIMIT)
        pairs, deadline = [], time.perf_counter() + 20
        while len(pairs) < 5 and time.perf_counter() < deadline:
            pairs.append([run(command, TIME_LIMIT).seconds for command in (plain, [*plain, "--out", out])])
    except Failure as failure:
        return [name, str(failure), "", "", verdict(False)]
    without, whole = map(median, zip(*pairs, strict=True))
    return [name, duration(without), duration(whole), duration(whole - without), verdict(whole - without <= GOAL_SECONDS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", metavar="SUBSTRING", help="run the scenarios whose names hold this")
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of the real networks")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        chosen = [each for each in scenarios(folder, arguments.data) if arguments.only.lower() in each[0].lower()]
        if not chosen:
            parser.error(f'no scenario has "{arguments.only}" in its name')
        print_machine("bassopt", "casadi", "matplotlib")
        header = ["Scenario", "Solve and verify", "With `--out`", "Added", f"Within {GOAL_SECONDS} s"]
        print_table(header, (row(*each, folder / "out") for each in chosen))


if __name__ == "__main__":
    main()
