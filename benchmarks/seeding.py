"""Seeding against its goals: how good the seeds are, and whole `bassopt solve` commands, verification included.

    python benchmarks/seeding.py [--only SUBSTRING] [--data DIR]

DIR holds CA-GrQc.txt and git_edges.csv, at any depth; without it, their rows are skipped. The growth with the ties is
measured on generated graphs. A plan that fails verification is a failed row.
"""

import argparse
import tempfile
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import tomli_w
from measuring import BASSOPT, Failure, against, duration, median_usage, print_machine, print_table, verdict
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import bassopt as bo

MARKET = {"p0": 0.01, "q0": 0.1, "bp": 0.01, "bq": 0.1, "margin": 1000, "discount": 0.01}
SMALL_GRAPHS, MOST_REGRET = 40, 0.01
# The discounted sales that 20 seeds add on CA-GrQc.txt with no promotion, and the share of that which is the goal.
GREEDY_SALES, LEAST_SHARE = 187, 0.95
# The file, its model, the seeds, and the goals in seconds and gigabytes.
COMMANDS = (("CA-GrQc.txt", "simulated", 20, 60, np.inf), ("git_edges.csv", "auto", 50, 180, 2))
MOST_GROWTH, TIME_LIMIT = 13, 600


def small_problem(number: int) -> bo.Problem:
    """Up to 3 seeds among 10 nodes, with no promotion. The graphs vary in kind, direction, weights and segments."""
    rng = np.random.default_rng(number)
    graph = (
        nx.gnm_random_graph(10, int(rng.integers(9, 20)), seed=number),
        nx.gnm_random_graph(10, int(rng.integers(14, 26)), seed=number, directed=True),
        nx.barabasi_albert_graph(10, int(rng.integers(1, 3)), seed=number),
        nx.watts_strogatz_graph(10, 4, 0.3, seed=number),
    )[number % 4]
    nx.set_edge_attributes(graph, {tie: rng.uniform(0.3, 2) for tie in graph.edges}, "weight")
    labels = {node: "ab"[node % 2] for node in graph} if number % 3 == 0 else None
    rates = {"p0": rng.choice([0.001, 0.003, 0.01]), "q0": rng.choice([0.1, 0.3]), "discount": rng.choice([0.01, 0.08])}
    return bo.Problem(
        market=bo.Market(**rates, bp=0, bq=0, margin=1000, size=10),
        network=bo.Graph(
            graph, weight=bool(number % 2), normalize="in-degree" if number % 5 else "mean-degree", segments=labels
        ),
        segments=[bo.Segment("a", p0=0.005, q0=0.04)] if labels else [],
        horizon=20,
        seeding=bo.Seeding(3, cost=0 if number % 7 else 100),
    )


def enumerated(problem: bo.Problem) -> dict[frozenset[str], float]:
    """What each choice of seeds adds, by the Markov chain on the sets of adopters, which no solver here shares."""
    graph, nodes = problem.network, problem.network.nodes
    weights = np.zeros((nodes, nodes))
    weights[graph.arcs.source, graph.arcs.target] = graph.arcs.weight
    p, q = problem.rate_map.base[:, problem.label_segments[graph.label_index[1]]]
    adopted = np.arange(2**nodes)[:, None] >> np.arange(nodes) & 1
    rates = (1 - adopted) * (p + q * (adopted @ weights))
    state, node = rates.nonzero()
    chain = sparse.csc_array((rates[state, node], (state, state | 1 << node)), shape=(2**nodes,) * 2)
    chain = sparse.csc_array(chain - sparse.diags_array(rates.sum(axis=1) + problem.discount))
    endless = -spsolve(chain, rates.sum(axis=1))
    revenue = problem.market.margin * (endless - expm_multiply(problem.horizon * chain, endless))
    choices = (choice for size in range(problem.seeding.count + 1) for choice in combinations(range(nodes), size))
    return {
        frozenset(graph.names[k] for k in choice): revenue[sum(1 << k for k in choice)]
        - revenue[0]
        - problem.seeding.cost * len(choice)
        for choice in choices
    }


def quality(files: dict[str, Path], only: str) -> Iterator[list[str]]:
    if only in (name := f"Up to 3 seeds on {SMALL_GRAPHS} graphs of 10 nodes: the most lost against enumeration"):
        regrets = []
        for problem in map(small_problem, range(SMALL_GRAPHS)):
            added = enumerated(problem)
            regrets.append(1 - added[frozenset(bo.solve(problem).seeds)] / max(added.values()))
        yield [name, f"{max(regrets):.2%}", f"{MOST_REGRET:.0%}", verdict(max(regrets) <= MOST_REGRET)]
    if only in (name := "20 seeds on CA-GrQc.txt, no promotion: sales added") and "CA-GrQc.txt" in files:
        graph = bo.read_graph(files["CA-GrQc.txt"])
        market = bo.Market(**MARKET | {"bp": 0, "bq": 0, "margin": 1, "size": graph.nodes})
        plan = bo.solve(bo.Problem(market=market, network=graph, horizon=20, seeding=bo.Seeding(20)))
        unseeded = bo.solve(plan.problem.replace(seeding=None))
        # The forward simulator judges them, since it had no part in the choice.
        runs = [bo.simulate(each, runs=20_000) for each in (plan, unseeded)]
        added, error = runs[0].profit - runs[1].profit, np.hypot(*(each.standard_error for each in runs))
        others = f"bound {plan.seeding.profit.bound:.0f}, best-connected {plan.seeding.profit.best_connected:.0f}"
        goal = LEAST_SHARE * GREEDY_SALES
        yield [name, f"{added:.1f} ± {error:.1f} ({others})", f"{goal:.1f}", verdict(added >= goal)]


def command(folder: Path, graph: Path, model: str, count: int) -> list[object]:
    network, size = {"file": str(graph.absolute()), "model": model}, bo.read_graph(graph).nodes
    scenario = {"horizon": 20, "market": MARKET | {"size": size}, "network": network, "seeding": {"count": count}}
    (path := folder / f"{graph.stem}-{model}.toml").write_text(tomli_w.dumps(scenario))
    return [BASSOPT, "solve", path, "--json"]


def generated(folder: Path, nodes: int) -> Path:
    nx.write_edgelist(nx.barabasi_albert_graph(nodes, 4, seed=0), path := folder / f"{nodes}.txt", data=False)
    return path


def speed(files: dict[str, Path], only: str, folder: Path) -> Iterator[list[str]]:
    def usage(graph: Path, model: str, count: int):
        # A small graph compiles the same kernels.
        warm_up = command(folder, generated(folder, 100), model, 2)
        return median_usage(command(folder, graph, model, count), TIME_LIMIT, warm_up)

    for file, model, count, seconds, gigabytes in COMMANDS:
        if only in (name := f"{file}, {count} seeds, model {model}") and file in files:
            try:
                yield [name, *against(usage(files[file], model, count), seconds, gigabytes)]
            except Failure as failure:
                yield [name, str(failure), "", "", verdict(False)]
    if only in (name := "20 seeds, from 12,000 generated ties to 120,000"):
        small, large = (usage(generated(folder, nodes), "auto", 20) for nodes in (3_000, 30_000))
        growth, times = large.seconds / small.seconds, f"{duration(small.seconds)} to {duration(large.seconds)}"
        yield [name, times, f"{large.gigabytes:.2f} GB", f"{MOST_GROWTH} times", verdict(growth <= MOST_GROWTH)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", metavar="SUBSTRING", help="run the rows whose name holds this")
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder with the real networks")
    options = parser.parse_args()
    files = {path.name: path for path in options.data.rglob("*")} if options.data else {}
    print_machine("bassopt", "casadi", "numba")
    print_table(["Seeds", "Result", "Goal", "Met"], quality(files, options.only))
    with tempfile.TemporaryDirectory() as folder:
        print_table(["Command", "Time", "Memory", "Goal", "Met"], speed(files, options.only, Path(folder)))


if __name__ == "__main__":
    main()
