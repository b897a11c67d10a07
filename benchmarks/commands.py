"""The time and memory of whole commands, against their goals, and the bounds that message passing gives.

    python benchmarks/commands.py [--data DIR] [--released DIR] [--only SUBSTRING]

Each command runs once to warm up, so that its kernels are compiled. Its time is then the median of up to five runs, as
many as start within ten seconds. `solve` counts reading, verification and, by message passing, simulation; a plan that
fails verification is a failed row. Rows marked "in process" leave out imports and verification.

DIR holds the real networks: padgett.csv, facebook_combined.txt.gz, git_edges.csv, CA-GrQc.txt and
lastfm_asia_edges.csv. Without it, their rows are skipped. --released names a folder with an earlier release
installed in it, which the same commands are then timed against.
"""

import argparse
import csv
import math
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from statistics import median
from timeit import repeat
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
import tomli_w
from measuring import BASSOPT, Failure, Usage, against, duration, median_usage, print_machine, print_table, run, verdict
from peer_models import HORIZON, Market

import bassopt as bo

ROOT = Path(__file__).resolve().parents[1]
CASES, EXAMPLES = ROOT / "tests" / "cases", ROOT / "examples"
SALES = EXAMPLES / "air_conditioners.csv"
MARKET = Market()._asdict()
# Well under what the plans spend when left alone, so that it binds.
BUDGET = {"name": "total", "on": "budget", "max": 30}
SALES_CAP = {"name": "plant", "on": "sales-rate", "max": 0.05}
# A command is stopped at so many times its goal, and a minute more, since a warm-up may have to compile.
PATIENCE = 4

Command: TypeAlias = tuple[object, ...]
# A row is measured only when it is called. It gives its cells after the name.
Row: TypeAlias = Callable[[], list[str]]


class Skipped(Exception):
    pass


class Inputs:
    """The files that the commands read, each made on first use."""

    def __init__(self, folder: Path, data: Path | None, released: Path | None) -> None:
        self.folder, self.data, self.released = folder, data, released

    def real(self, name: str) -> Path:
        if self.data is None or not (self.data / name).exists():
            raise Skipped(f"skipped: needs --data with {name}")
        return (self.data / name).resolve()

    def generated(self, ties: int) -> Path:
        file = self.folder / f"generated-{ties}.txt"
        if not file.exists():
            np.savetxt(file, heavy_tailed(ties), fmt="%d")
        return file

    def scenario(self, name: str, **tables: Any) -> Path:
        file = self.folder / f"{name}.toml"
        file.write_text(tomli_w.dumps({"horizon": HORIZON, "market": MARKET, **tables}))
        return file

    def complete(self, nodes: int) -> Path:
        return self.scenario(f"complete-{nodes}", network={"kind": "complete", "nodes": nodes})

    def graph(self, file: Path, budget: bool = False) -> Path:
        tables = {"network": {"kind": "graph", "file": str(file)}, "constraint": [BUDGET] * budget}
        return self.scenario(file.stem + "-budget" * budget, **tables)

    def capped(self, file: Path) -> Path:
        tables = {"network": {"kind": "graph", "file": str(file)}, "constraint": [SALES_CAP]}
        return self.scenario(f"{file.stem}-capped", **tables)

    def twelve_nodes(self) -> Path:
        file = self.folder / "twelve.txt"
        nx.write_edgelist(nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=1), file, data=False)
        return self.graph(file)

    def fitted(self) -> Command:
        """The air conditioners' scenario with 200 draws, on the assumptions of the example."""
        out = self.folder / "fitted"
        lifts = ("--lift", "p=1000:50%", "--lift", "q=1000:20%")
        money = ("--margin", 30, "--annual-discount", 0.1, "--horizon", 10)
        run([BASSOPT, "fit", SALES, *lifts, *money, "--draws", 200, "--out", out], limit=60)
        return out / "scenario.toml", "--draws", out / "draws.csv"


def heavy_tailed(ties: int) -> np.ndarray:
    """So many distinct ties of a Chung-Lu graph, whose degrees have a mean of 20 and a power law of 2.5."""
    rng, nodes = np.random.default_rng(0), ties // 10
    weights = np.arange(1, nodes + 1) ** (-2 / 3)
    # Shuffled, since real files don't number their hubs first.
    pairs = rng.choice(rng.permutation(nodes), (2 * ties, 2), p=weights / weights.sum())
    low, high = np.sort(pairs[pairs[:, 0] != pairs[:, 1]]).T
    _, firsts = np.unique(low * nodes + high, return_index=True)
    return np.column_stack([low, high])[np.sort(firsts)[:ties]]


@cache
def measure(command: Command, goal: float, warm_up: Command | None = None, released: Path | None = None) -> Usage:
    limit, program = 60 + PATIENCE * goal, ["env", f"PYTHONPATH={released}", BASSOPT] if released else [BASSOPT]
    return median_usage([*program, *command], limit, [*program, *(warm_up or command)])


def whole(command: Callable[[], Command], seconds: float, gigabytes: float = math.inf) -> Row:
    return lambda: against(measure(command(), seconds), seconds, gigabytes)


def ratio(slow: float, fast: float, goal: float) -> list[str]:
    times = f"{slow / fast:.1f}× ({duration(slow)} against {duration(fast)})"
    return [times, "", f"{goal:g}×", verdict(slow <= goal * fast)]


def over(slow: Callable[[], Path], fast: Callable[[], Path], goal: float) -> Row:
    return lambda: ratio(*(measure(("solve", scenario()), 10).seconds for scenario in (slow, fast)), goal)


def in_process(call: Callable[[], object]) -> float:
    return median(repeat(call, repeat=6, number=1)[1:])


def fit_row() -> list[str]:
    seconds = in_process(partial(bo.fit, SALES))
    return [duration(seconds), "", "0.2 s", verdict(seconds <= 0.2)]


def budget_row(problem: bo.Problem) -> list[str]:
    limited = problem.replace(constraints=[bo.Budget("total", max=bo.solve(problem).spent / 2)])
    return ratio(in_process(partial(bo.solve, limited)), in_process(partial(bo.solve, problem)), 2)


def sweep_row(out: Path) -> list[str]:
    command = ("sweep", CASES / "limit-budget.toml", "--vary", "constraint.total.max=0.1:100:0.1")
    usage = measure(command, 20, warm_up=(*command, "--out", out))
    # A sweep succeeds though some of its points fail, so the warm-up keeps its rows.
    with (out / "sweep.csv").open(encoding="utf-8-sig") as file:
        solved = sum(bool(row["profit"]) for row in csv.DictReader(file))
    if solved != 1000:
        raise Failure(f"only {solved} points were solved")
    return against(usage, 20)


def large_graph_rows(inputs: Inputs, budget: bool) -> Iterator[tuple[str, Row]]:
    def solve(file: Path) -> Command:
        return "solve", inputs.graph(file, budget)

    def generated(ties: int) -> Usage:
        return measure(solve(inputs.generated(ties)), 150, solve(inputs.generated(100_000)))

    suffix = ", with a budget" * budget
    yield f"solve facebook_combined{suffix}", whole(lambda: solve(inputs.real("facebook_combined.txt.gz")), 15)
    yield f"solve git_edges{suffix}", whole(lambda: solve(inputs.real("git_edges.csv")), 45)
    yield f"solve a million generated ties{suffix}", lambda: against(generated(10**6), 150, 2)
    yield f"a million ties over 100,000{suffix}", lambda: ratio(generated(10**6).seconds, generated(10**5).seconds, 15)


def goal_rows(inputs: Inputs) -> Iterator[tuple[str, Row]]:
    yield "`--help`", whole(lambda: ("--help",), 0.3)
    yield "solve Bass, T = 20", whole(lambda: ("solve", CASES / "paper-infinite-T20.toml"), 2, 1)
    yield "solve Bass, T = ∞", whole(lambda: ("solve", CASES / "paper-infinite.toml"), 2, 1)
    yield "solve 100 nodes, complete, T = ∞", whole(lambda: ("solve", CASES / "paper-complete-100.toml"), 5, 1)
    yield "solve 10,000 nodes, complete", whole(lambda: ("solve", inputs.complete(10_000)), 60, 2)
    yield "solve the Florentine families", whole(lambda: ("solve", EXAMPLES / "florentine.toml"), 10, 1)
    yield "solve padgett.csv", whole(lambda: ("solve", inputs.graph(inputs.real("padgett.csv"))), 10, 1)
    yield from large_graph_rows(inputs, budget=False)
    yield from large_graph_rows(inputs, budget=True)
    collaborations = partial(inputs.real, "CA-GrQc.txt")
    capped, free = (lambda: inputs.capped(collaborations())), (lambda: inputs.graph(collaborations()))
    yield "solve CA-GrQc with a cap on sales, over none", over(capped, free, 2)
    windows = (lambda: CASES / "hard-120-windows.toml"), (lambda: CASES / "limit-windows.toml")
    yield "solve hard-120-windows, over limit-windows", over(*windows, 6)
    for file in sorted(CASES.glob("paper-*.toml")):
        if (problem := bo.load(file)).horizon < math.inf:
            yield f"{file.stem} on half its spend, over no limit (in process)", partial(budget_row, problem)
    yield "feedback, 1,000 nodes", whole(lambda: ("feedback", inputs.complete(1000)), 5, 2)
    yield "feedback, 10,000 nodes", whole(lambda: ("feedback", inputs.complete(10_000)), 60, 2)
    yield "feedback, 12 nodes, `who`", whole(lambda: ("feedback", inputs.twelve_nodes(), "--observe", "who"), 10, 2)
    yield "fit 13 years of sales (in process)", fit_row
    yield "solve over 200 draws", whole(lambda: ("solve", *inputs.fitted()), 10)
    yield "sweep of 1,000 budgets", partial(sweep_row, inputs.folder / "sweep")
    yield "`paper --out`", whole(lambda: ("paper", "--out", inputs.folder / "paper"), 60)


def release_rows(inputs: Inputs) -> Iterator[tuple[str, Row]]:
    def row(scenario: Callable[[], Path], seconds: float, goal: float, warm_up: Callable[[], Path]) -> list[str]:
        if inputs.released is None:
            raise Skipped("skipped: needs --released")
        job = ("solve", scenario()), seconds, ("solve", warm_up())
        now, then = measure(*job), measure(*job, inputs.released.resolve())
        usages = (f"{duration(usage.seconds)}, {usage.gigabytes:.2f} GB" for usage in (now, then))
        speed = then.seconds / now.seconds
        return [*usages, f"{speed:.2f}×", f"{goal:g}×", verdict(speed >= goal)]

    def bass() -> Path:
        return CASES / "paper-infinite-T20.toml"

    def generated(ties: int) -> Path:
        return inputs.graph(inputs.generated(ties))

    small = partial(generated, 100_000)
    yield "Bass, T = 20", partial(row, bass, 2, 0.8, bass)
    yield "git_edges", partial(row, lambda: inputs.graph(inputs.real("git_edges.csv")), 45, 2, small)
    yield "a million generated ties", partial(row, partial(generated, 10**6), 150, 2, small)


def bound_row(network: Callable[[], Any]) -> list[str]:
    graph = bo.Graph(network(), model="message-passing")
    plan = bo.solve(bo.Problem(market=bo.Market(**MARKET), horizon=HORIZON, network=graph))
    simulated = (f"{runs.profit:.1f} ± {runs.standard_error:.1f}" for runs in (plan.simulated, plan.ignoring_network))
    return [f"{plan.upper_bound:.1f}", *simulated, f"{plan.model.nodes:,}", f"{plan.model.edges:,}"]


def bound_rows(inputs: Inputs) -> Iterator[tuple[str, Row]]:
    yield "Florentine families", partial(bound_row, nx.florentine_families_graph)
    yield "karate club", partial(bound_row, nx.karate_club_graph)
    for name in ("CA-GrQc.txt", "facebook_combined.txt.gz", "lastfm_asia_edges.csv", "git_edges.csv"):
        yield f"`{name}`", partial(bound_row, partial(inputs.real, name))


def cells(name: str, row: Row, width: int) -> list[str]:
    try:
        return [name, *row()]
    except (Skipped, Failure, bo.BassoptError) as reason:
        return [name, str(reason), *[""] * (width - 2)]


TABLES = {
    "goals": (["Job", "Time", "Peak memory", "Goal", "Met"], goal_rows),
    "released": (["Whole command", "Now", "Released", "Speed", "Goal", "Met"], release_rows),
    "bounds": (
        ["Network", "Upper bound", "Its plan, simulated", "Plan that ignores the network", "Nodes", "Ties"],
        bound_rows,
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of real networks")
    parser.add_argument("--released", type=Path, metavar="DIR", help="the folder of an earlier release")
    parser.add_argument("--only", default="", metavar="SUBSTRING", help=f"one of {list(TABLES)}, or part of a name")
    arguments = parser.parse_args()
    only, found = arguments.only.lower(), False
    print_machine("bassopt", "casadi", "numba")
    with tempfile.TemporaryDirectory() as folder:
        inputs = Inputs(Path(folder), arguments.data, arguments.released)
        for title, (header, rows) in TABLES.items():
            chosen = [(name, row) for name, row in rows(inputs) if only == title or only in name.lower()]
            print_table(header, (cells(name, row, len(header)) for name, row in chosen))
            found |= bool(chosen)
    if not found:
        parser.error(f'no row has "{arguments.only}" in its name')


if __name__ == "__main__":
    main()
