"""Campaigns as whole `bassopt solve` commands, verification included, against their goals.

    python benchmarks/campaigns.py [--only SUBSTRING] [--data DIR]

Each command runs once to compile the kernels. Its time is then the median of up to five runs, as many as start within
ten seconds. A plan that fails verification is a failed row. DIR holds facebook_combined.txt.gz, at any depth; without
it, that row is skipped.
"""

import argparse
import datetime
import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from measuring import BASSOPT, Failure, Usage, against, duration, median_usage, print_machine, print_table, verdict

CASES = Path(__file__).resolve().parents[1] / "tests" / "cases"
GRAPH = "facebook_combined.txt.gz"
CASE_SECONDS, S_CURVE_SECONDS, WEEKLY_SECONDS, WEEKLY_GIGABYTES, GRAPH_RATIO = 5, 20, 15, 1, 1.5
DRAWS_SECONDS, DRAWS_GIGABYTES = 20, 1
TIME_LIMIT = 300

WEEKLY = {
    "horizon": 104,
    "time_unit": "week",
    "start": datetime.date(2027, 1, 4),
    "market": {"p0": 0.00025, "q0": 0.02, "margin": 120, "annual_discount": 0.1, "size": 2_000_000},
    "promotion": {"periods": "week"},
    "channel": [
        {"name": "tv", "bp": 0.001, "response": "hill", "scale": 100_000, "half_life": 6},
        {"name": "radio", "bp": 0.0003, "response": "hill", "scale": 20_000, "half_life": 3},
        {"name": "outdoor", "bp": 0.0001, "scale": 30_000, "half_life": 4},
        {"name": "print", "bp": 0.00005, "response": "root", "k": 3, "scale": 10_000, "half_life": 2},
        {"name": "search", "bp": 0.0004, "response": "logistic", "scale": 25_000, "half_life": 0.5},
        {"name": "display", "bp": 0.0001, "response": "log", "scale": 8_000, "half_life": 1},
        {"name": "video", "bp": 0.0005, "response": "hill", "slope": 0.8, "scale": 50_000, "half_life": 2.5},
        {"name": "social", "bp": 0.0002, "bq": 0.002, "response": "logistic", "scale": 20_000, "half_life": 1.5},
        {"name": "creators", "bq": 0.0025, "scale": 25_000, "half_life": 2},
        {"name": "events", "bq": 0.004, "response": "hill", "scale": 15_000, "half_life": 8},
    ],
    "constraint": [{"name": "total", "on": "budget", "max": 12_000_000}],
}
PAPER_MARKET = {"p0": 0.01, "q0": 0.1, "margin": 1000, "discount": 0.01}
THREE_CHANNELS = [
    {"name": "tv", "bp": 0.04, "response": "hill", "scale": 4, "half_life": 1.5},
    {"name": "search", "bp": 0.015, "response": "logistic", "scale": 1},
    {"name": "creators", "bq": 0.1, "half_life": 0.5},
]


def over_draws(count: int = 200) -> dict[str, Any]:
    """Three years of three channels, under draws as wide as a fit to a few years of noisy sales leaves them."""
    channels = [
        {"name": "tv", "bp": 0.004, "scale": 20_000, "half_life": 2},
        {"name": "search", "bp": 0.002, "response": "hill", "scale": 5_000, "half_life": 0.5},
        {"name": "creators", "bq": 0.03, "scale": 10_000, "half_life": 4},
    ]
    market = {"p0": 0.002, "q0": 0.12, "size": 100_000}
    typical = {key: (value, 0.15) for key, value in market.items()}
    for channel in channels:
        drawn = (key for key in ("bp", "bq", "half_life") if key in channel)
        typical |= {f"channel.{channel['name']}.{key}": (channel[key], 0.4) for key in drawn}
    rng, season = np.random.default_rng(0), {"t": [0, 9], "values": [0.9, 1.3], "repeat": 12}
    return {
        "horizon": 36,
        "market": market | {"adopted": 0.05, "margin": 60, "discount": 0.01, "season": season},
        "promotion": {"periods": 24, "until": 24},
        "channel": channels,
        "constraint": [{"name": "total", "on": "budget", "max": 400_000}],
        "draws": {key: (x * rng.lognormal(0, spread, count)).tolist() for key, (x, spread) in typical.items()},
    }


def written(file: Path, scenario: dict[str, Any]) -> Path:
    file.write_text(tomli_w.dumps(scenario))
    return file


def measure(scenario: Path) -> Usage:
    return median_usage([BASSOPT, "solve", scenario], TIME_LIMIT)


def whole(scenario: Path, seconds: float, gigabytes: float = math.inf) -> list[str]:
    return against(measure(scenario), seconds, gigabytes)


def on_graph(folder: Path, data: Path | None) -> list[str]:
    if not (graph := data and next(data.rglob(GRAPH), None)):
        return [f"skipped: needs --data with {GRAPH}", "", "", ""]
    shared = {"horizon": 20, "network": {"kind": "graph", "file": str(graph.resolve())}}
    two = measure(written(folder / "two.toml", shared | {"market": PAPER_MARKET | {"bp": 0.01, "bq": 0.1}}))
    three = measure(written(folder / "three.toml", shared | {"market": PAPER_MARKET, "channel": THREE_CHANNELS}))
    ratio = three.seconds / two.seconds
    times = f"{ratio:.2f}× ({duration(three.seconds)} against {duration(two.seconds)})"
    return [times, f"{three.gigabytes:.2f} GB", f"{GRAPH_RATIO:g}×", verdict(ratio <= GRAPH_RATIO)]


def jobs(folder: Path, data: Path | None) -> Iterator[tuple[str, Callable[[], list[str]]]]:
    for case in sorted(CASES.glob("campaign-*.toml")):
        yield case.stem, partial(whole, case, S_CURVE_SECONDS if "s-curve" in case.stem else CASE_SECONDS)
    weekly = written(folder / "weekly.toml", WEEKLY)
    yield "ten channels, 104 weeks", partial(whole, weekly, WEEKLY_SECONDS, WEEKLY_GIGABYTES)
    drawn = written(folder / "drawn.toml", over_draws())
    yield "three channels, 200 draws", partial(whole, drawn, DRAWS_SECONDS, DRAWS_GIGABYTES)
    yield "facebook_combined, three channels over the paper's two", partial(on_graph, folder, data)


def row(name: str, job: Callable[[], list[str]]) -> list[str]:
    try:
        return [name, *job()]
    except Failure as failure:
        return [name, str(failure), "", "", verdict(False)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", metavar="SUBSTRING", help="run the jobs whose names hold this")
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of the real networks")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        chosen = [(name, job) for name, job in jobs(Path(folder), arguments.data) if arguments.only.lower() in name]
        if not chosen:
            parser.error(f'no job has "{arguments.only}" in its name')
        print_machine("bassopt", "casadi", "numba")
        print_table(["Solve and verify", "Time", "Peak memory", "Goal", "Met"], (row(*job) for job in chosen))


if __name__ == "__main__":
    main()
