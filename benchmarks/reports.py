"""What `--out` adds to a whole `bassopt solve` command, against its goal.

    python benchmarks/reports.py [--only SUBSTRING] [--data DIR]

Each time is the median of up to five runs, after one that compiles the kernels. DIR holds facebook_combined.txt.gz, at
any depth; without it, that row is skipped.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from campaigns import CASES, GRAPH, PAPER_MARKET, TIME_LIMIT, WEEKLY, over_draws, written
from measuring import BASSOPT, Failure, duration, median_usage, print_machine, print_table, verdict

EXAMPLES = CASES.parents[1] / "examples"
GOAL_SECONDS = 3
NAMES = ("paper-infinite-T20", "limit-budget", "limit-segment", "hard-120-windows", "campaign-price-learning")
PAPER = {"horizon": 20, "market": PAPER_MARKET | {"bp": 0.01, "bq": 0.1}}


def scenarios(folder: Path, data: Path | None) -> Iterator[tuple[str, Path | None]]:
    yield from ((name, CASES / f"{name}.toml") for name in NAMES)
    yield from ((name, EXAMPLES / f"{name}.toml") for name in ("consumer_launch", "florentine", "large_graph"))
    yield "ten channels, 104 weeks", written(folder / "weekly.toml", WEEKLY)
    yield "three channels, 200 draws", written(folder / "draws.toml", over_draws())
    runs = {"network": {"file": str(EXAMPLES / "les_miserables.csv"), "model": "simulated"}}
    yield "77 nodes on runs", written(folder / "runs.toml", PAPER | runs)
    graph = data and next(data.rglob(GRAPH), None)
    network = {"network": {"file": str(graph.resolve())}} if graph else None
    yield "facebook_combined", network and written(folder / "graph.toml", PAPER | network)


def row(name: str, scenario: Path | None, out: Path) -> list[str]:
    if scenario is None:
        return [name, f"skipped: needs --data with {GRAPH}", "", "", ""]
    commands = ([BASSOPT, "solve", scenario, *options] for options in ([], ["--out", out]))
    try:
        without, whole = (median_usage(command, TIME_LIMIT).seconds for command in commands)
    except Failure as failure:
        return [name, str(failure), "", "", verdict(False)]
    return [
        name,
        duration(without),
        duration(whole),
        duration(whole - without),
        verdict(whole - without <= GOAL_SECONDS),
    ]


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
