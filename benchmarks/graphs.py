"""Plans on exact runs: what they earn in a long simulation, and how long the whole command takes.

    python benchmarks/graphs.py [--data DIR] [--only profit|speed|growth]

The market has the paper's parameters, and the horizon is 20.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import tomli_w
from measuring import BASSOPT, Failure, against, duration, median_usage, print_machine, print_table, verdict

import bassopt as bo

MARKET = {"p0": 0.01, "q0": 0.1, "bp": 0.01, "bq": 0.1, "margin": 1000, "discount": 0.01}
COLLABORATIONS = "networks/CA-GrQc.txt"
TARGET = {"name": "reach", "on": "adoption", "at": 6, "min": 0.72}
# The seed of the long simulations, which no plan has seen.
JUDGE = 12345
# Ten times the ties may take so many times as long. A run's heap and its misses in the cache grow too.
LINEAR = 15


def scenario(folder: Path, graph: nx.Graph | Path, *constraints: dict[str, Any], **network: Any) -> Path:
    file = graph if isinstance(graph, Path) else folder / "ties.csv"
    if not isinstance(graph, Path):
        nx.write_edgelist(graph, file, delimiter=",", data=False)
    tables = {"horizon": 20, "market": MARKET, "constraint": list(constraints)}
    tables["network"] = {"file": str(file.resolve()), "model": "simulated", **network}
    (folder / "scenario.toml").write_text(tomli_w.dumps(tables))
    return folder / "scenario.toml"


def collaborations(data: Path | None) -> list[Path]:
    if data and (data / COLLABORATIONS).exists():
        return [data / COLLABORATIONS]
    print(f"GR-QC is skipped: it needs --data with {COLLABORATIONS}.\n")
    return []


def profit_rows(folder: Path, files: list[Path]) -> Iterator[list[str]]:
    karate = nx.karate_club_graph()
    cases = [
        ("Florentine families", nx.florentine_families_graph(), 8_000_000, 705.4),
        ("Karate club", karate, 4_000_000, 753.2),
    ]
    for name, graph, runs, goal in [*cases, *(("GR-QC collaborations", file, 10_000, 707.0) for file in files)]:
        plan = bo.solve(bo.load(scenario(folder, graph)))
        long = bo.simulate(plan, runs=runs, seed=JUDGE)
        found = f"{long.profit:.2f} ± {long.standard_error:.2f}, under a bound of {plan.upper_bound:.1f}"
        yield [name, found, f"{goal} or more", verdict(long.profit >= goal)]

    plan = bo.solve(bo.load(scenario(folder, karate, TARGET)))
    mean = bo.simulate(plan, runs=1_000_000, seed=JUDGE).constraints["reach"]
    allowed = 3 * plan.simulated.standard_errors["reach"]
    yield [
        "Karate club, 72% by t = 6",
        f"{mean:.2%} in the mean",
        f"72%, within {allowed:.2%}",
        verdict(mean >= 0.72 - allowed),
    ]
    plan = bo.solve(bo.load(scenario(folder, karate, TARGET | {"probability": 0.9})))
    chance = bo.simulate(plan, runs=1_000_000, seed=JUDGE).chances["reach"]
    yield ["The same with probability 0.9", f"{chance:.1%} of the runs", "89% to 93%", verdict(0.89 <= chance <= 0.93)]


def speed_rows(folder: Path, files: list[Path]) -> Iterator[list[str]]:
    for name, graph, goal in [
        ("Karate club", nx.karate_club_graph(), 10),
        *(("GR-QC collaborations", x, 30) for x in files),
    ]:
        try:
            yield [name, *against(median_usage([BASSOPT, "solve", scenario(folder, graph)], 10 * goal), goal)]
        except Failure as failure:
            yield [name, str(failure), "", "", verdict(False)]


def growth_rows(folder: Path) -> Iterator[list[str]]:
    """By default a larger graph gets fewer runs, so the growth is also measured with their number held."""
    graphs = [nx.powerlaw_cluster_graph(nodes, 3, 0.5, seed=1) for nodes in (5_000, 50_000)]
    for name, keys in (("By default", {}), ("With 400 runs", {"runs": 400})):
        try:
            small, large = (median_usage([BASSOPT, "solve", scenario(folder, x, **keys)], 600).seconds for x in graphs)
        except Failure as failure:
            yield [name, str(failure), "", "", verdict(False)]
            continue
        yield [name, duration(small), duration(large), f"{large / small:.1f}", verdict(large <= LINEAR * small)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=["profit", "speed", "growth"])
    parser.add_argument("--data", type=Path, help=f"a folder that holds {COLLABORATIONS}")
    options = parser.parse_args()
    print_machine("bassopt", "casadi", "numba")
    files = collaborations(options.data)
    with tempfile.TemporaryDirectory() as name:
        tables = {
            "profit": (["Plan on runs", "In a long simulation", "Goal", "Met"], profit_rows(Path(name), files)),
            "speed": (["`bassopt solve`", "Time", "Memory", "Goal", "Met"], speed_rows(Path(name), files)),
            "growth": (
                ["`bassopt solve`", "15,000 ties", "150,000 ties", "Ratio", f"Within {LINEAR}"],
                growth_rows(Path(name)),
            ),
        }
        for key, table in tables.items():
            if options.only in (None, key):
                print_table(*table)


if __name__ == "__main__":
    main()
