"""bassopt against other tools, on the same problems and to the same accuracy.

    python benchmarks/peers.py [--only SUBSTRING] [--calibrate]

Times are medians in one process, after one solve to warm up. They count model building and leave out verification.
Each repeat has market numbers of its own, within 10% of the paper's, and the tools take turns. The peers build their
model every time; bassopt keeps what it built for problems of the same structure. Every profit must be within 1e-6 of a
reference on a fine mesh. bassopt finds its own mesh, and each peer is handed the cheapest one that is enough for these
very markets, which --calibrate finds.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from statistics import median
from types import ModuleType
from typing import NamedTuple

import numpy as np
from measuring import Failure, Usage, duration, print_machine, print_table, run, verdict
from peer_models import Market, Setting, cheapest_setting

ACCURACY, TIME_LIMIT = 1e-6, 120
TOOLS = {"bassopt": "bassopt", "Opti": "opti", "Pyomo.DAE": "pyomo", "YAPSS": "yapss", "solve_bvp": "bvp"}
PEERS = tuple(TOOLS)[1:]
NETWORKS = {None: "infinite complete network", 100: "complete network of 100 nodes"}


class Race(NamedTuple):
    """The goal is to be `factor` times faster than the fastest of the `rivals`. The first market is the warm-up."""

    name: str
    nodes: int | None
    markets: list[Market]
    rivals: tuple[str, ...]
    factor: int
    is_sweep: bool = False


def unseen(count: int) -> list[Market]:
    factors = np.random.default_rng(0).uniform(0.9, 1.1, (count, len(Market._fields)))
    return [Market(), *map(Market._make, (factors * Market()).tolist())]


MARGINS = [Market(margin=1000.0 + 5 * step) for step in range(12)]
RACES = (
    Race("Infinite complete network, new market numbers", None, unseen(11), ("Opti",), 1),
    Race("One more point of a sweep of the margin there", None, MARGINS, ("Opti",), 2, is_sweep=True),
    Race("Complete network, 100 nodes", 100, unseen(7), ("Opti", "Pyomo.DAE", "YAPSS"), 4),
)


def model(tool: str) -> ModuleType:
    return import_module(f"peer_models.with_{TOOLS[tool]}")


@cache
def reference(market: Market, nodes: int | None) -> float:
    return model("Opti").profit(market, nodes, Setting(10, 8, 1e-10))


def error(profit: float, market: Market, nodes: int | None) -> float:
    return abs(profit / reference(market, nodes) - 1)


@cache
def first_solve(tool: str, nodes: int | None) -> Usage | Failure:
    """The paper's market in a new process, imports included. This also shows if a tool is fit to race."""
    code = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); "
        f"from peer_models import Market, with_{TOOLS[tool]} as model; "
        f"model.profit(Market(), {nodes}, model.SETTINGS[{nodes}])"
    )
    try:
        runs = [run([sys.executable, "-c", code], TIME_LIMIT) for _ in range(4)]
    except Failure as failure:
        return failure
    return sorted(runs[1:])[1]


def contender(tool: str, race: Race) -> Callable[[Market], float]:
    if tool != "bassopt" or not race.is_sweep:
        return partial(model(tool).profit, nodes=race.nodes, setting=model(tool).SETTINGS[race.nodes])
    plan = None

    def next_point(market: Market) -> float:
        nonlocal plan
        plan = model(tool).solve(market, race.nodes, guess=plan)
        return plan.profit

    return next_point


def median_times(race: Race) -> dict[str, float]:
    fit = [tool for tool in TOOLS if isinstance(first_solve(tool, race.nodes), Usage)]
    contenders, times = {tool: contender(tool, race) for tool in fit}, {tool: [] for tool in fit}
    for market in race.markets:
        for tool, solve in contenders.items():
            start = time.perf_counter()
            profit = solve(market)
            times[tool].append(time.perf_counter() - start)
            gap = error(profit, market, race.nodes)
            assert gap <= ACCURACY, f"{tool} is off by {gap:.1e} on {market}. If it is a peer, run --calibrate."
    return {tool: median(seconds[1:]) for tool, seconds in times.items()}


def race_row(race: Race) -> list[str]:
    times = median_times(race)
    ours = times.get("bassopt", np.nan)
    cells = {tool: f"{duration(seconds)} ({seconds / ours:.2f}×)" for tool, seconds in times.items()}
    if "bassopt" in times:
        cells["bassopt"] = duration(ours)
    best = min((times[tool] for tool in race.rivals if tool in times), default=np.nan)
    goal = f"{race.factor}× against {race.rivals[0] if len(race.rivals) == 1 else 'the fastest NLP peer'}"
    results = [cells.get(tool) or str(first_solve(tool, race.nodes)) for tool in TOOLS]
    return [race.name, *results, goal, verdict(best >= race.factor * ours)]


def first_solve_row(name: str, nodes: int | None) -> list[str]:
    results = (first_solve(tool, nodes) for tool in TOOLS)
    return [name, *(duration(result.seconds) if isinstance(result, Usage) else str(result) for result in results)]


def setting_row(nodes: int | None, setting_of: Callable[[str, int | None], Setting]) -> list[str]:
    return [f"Setting, {NETWORKS[nodes]}", *(str(setting_of(peer, nodes)) for peer in PEERS)]


def calibrated(peer: str, nodes: int | None) -> Setting:
    markets, profit = [market for race in RACES if race.nodes == nodes for market in race.markets], model(peer).profit

    def worst_error(setting: Setting) -> float:
        return max(error(profit(market, nodes, setting), market, nodes) for market in markets)

    return cheapest_setting(model(peer).LADDERS, worst_error, ACCURACY, partial(profit, Market(), nodes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", metavar="SUBSTRING", help="run the rows whose names hold this")
    parser.add_argument("--calibrate", action="store_true", help="find each peer's cheapest setting, and race none")
    arguments = parser.parse_args()
    only = arguments.only.lower()
    races = [race for race in RACES if only in race.name.lower()]
    firsts = {f"First solve in a new process, {name}": nodes for nodes, name in NETWORKS.items()}
    firsts = {name: nodes for name, nodes in firsts.items() if only in name.lower()}
    networks = dict.fromkeys([*(race.nodes for race in races), *firsts.values()])
    if not networks:
        parser.error(f'no row has "{arguments.only}" in its name')
    if arguments.calibrate:
        print_table(["", *PEERS], (setting_row(nodes, calibrated) for nodes in networks))
        return

    print_machine("bassopt", "casadi", "pyomo", "scipy")
    print_table(["T = 20 (in brackets, a peer's time over ours)", *TOOLS, "Goal", "Met"], map(race_row, races))
    print_table(["Imports included", *TOOLS], map(first_solve_row, firsts, firsts.values()))
    print_table(["", *PEERS], (setting_row(nodes, lambda peer, n: model(peer).SETTINGS[n]) for nodes in networks))
    route = "the ipopt executable" if model("Pyomo.DAE").EXECUTABLE else "an .nl file and the IPOPT in CasADi's wheel"
    print(f"Pyomo solved through {route}.")


if __name__ == "__main__":
    main()
