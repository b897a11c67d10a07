"""Runs a second of the simulator, against EoN's two fast simulators on the same SI process.

    python benchmarks/simulator.py [GRAPH FILE]

Every tie transmits at one constant rate, from the same first adopters, which is the process that EoN's fast paths
take. Nobody adopts by themselves and nobody recovers. The mean final adoption shows that the processes are the same.
"""

import sys
import time
from collections.abc import Callable

import EoN
import networkx as nx
import numpy as np

import bassopt as bo
from bassopt.formulations.compiled import threads
from bassopt.formulations.problem import Schedule
from bassopt.solvers.simulation import simulate_schedule

HORIZON, SEEDS, SECONDS, GOAL = 20.0, 10, 3.0, 20


def read(arguments: list[str]) -> nx.Graph:
    if not arguments:
        return nx.powerlaw_cluster_graph(4000, 22, 0.5, seed=1)
    ties = bo.read_graph(arguments[0]).ties
    graph = nx.empty_graph(len(ties.names))
    graph.add_edges_from(zip(ties.source.tolist(), ties.target.tolist(), strict=True))
    return graph


def time_eon(run: Callable[[], tuple[np.ndarray, ...]], nodes: int) -> tuple[float, float, float]:
    """Runs a second, and the mean final adoption with its standard error."""
    finals, start = [], time.perf_counter()
    while len(finals) < 3 or time.perf_counter() - start < SECONDS:
        finals.append(1 - run()[1][-1] / nodes)
    return len(finals) / (time.perf_counter() - start), np.mean(finals), np.std(finals, ddof=1) / len(finals) ** 0.5


def time_bassopt(graph: nx.Graph, rate: float, seeds: list[int]) -> tuple[float, float, float, float]:
    """As for EoN, and then the runs for each second of CPU time."""
    market = bo.Market(p0=0, q0=rate, bp=0, bq=0, margin=1, discount=0)
    problem = bo.Problem(market=market, horizon=HORIZON, network=bo.Graph(graph, normalize="none", adopters=seeds))
    idle = Schedule.idle(2, HORIZON)
    runs = 4 * simulate_schedule(problem, idle).runs
    start, cpu = time.perf_counter(), time.process_time()
    simulation = simulate_schedule(problem, idle, runs=runs)
    wall, cpu = time.perf_counter() - start, time.process_time() - cpu
    return runs / wall, simulation.adoption[-1], simulation.standard_error, runs / cpu


def main() -> int:
    graph = read(sys.argv[1:])
    nodes, ties = len(graph), graph.number_of_edges()
    rate = 0.4 * nodes / (2 * ties)
    seeds = np.random.default_rng(0).choice(nodes, SEEDS, replace=False).tolist()
    keys = {"initial_infecteds": seeds, "tmax": HORIZON}
    rivals = {
        "EoN fast_SIR": lambda: EoN.fast_SIR(graph, rate, 0.0, **keys),
        "EoN fast_SIS": lambda: EoN.fast_SIS(graph, rate, 0.0, **keys),
    }
    results = {name: time_eon(run, nodes) for name, run in rivals.items()}
    best = max(speed for speed, _, _ in results.values())
    speed, final, error, per_core = time_bassopt(graph, rate, seeds)

    print(f"{nodes:,} nodes, {ties:,} ties")
    for name, (runs, mean, spread) in (results | {f"bassopt, {threads()} threads": (speed, final, error)}).items():
        print(f"{name:22}{runs:10,.1f} runs/s   final adoption {mean:.4f} ± {spread:.4f}")
    print(f"{speed / best:,.0f} times EoN's fastest, and {per_core / best:,.0f} times on one core. The goal is {GOAL}.")
    return int(speed < GOAL * best)


if __name__ == "__main__":
    sys.exit(main())
