"""What the benchmarks share: the time and memory of a whole command, and Markdown tables."""

import json
import math
import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import NamedTuple

BASSOPT = Path(sys.executable).with_name("bassopt")


class Usage(NamedTuple):
    seconds: float
    gigabytes: float


class Failure(Exception):
    """A command failed or ran out of time. The message fits a table's cell."""


def run(command: Sequence[object], limit: float) -> Usage:
    """Wall time, and the peak resident memory of the command's largest process."""
    # A child's peak memory starts from its parent's, so a small process stands in between: this file, as a script.
    between = [sys.executable, __file__, str(limit), *map(str, command)]
    error, *usage = json.loads(subprocess.run(between, stdout=subprocess.PIPE, check=True).stdout)
    if error:
        raise Failure(error)
    return Usage(*usage)


def median_usage(command: Sequence[object], limit: float, warm_up: Sequence[object] | None = None) -> Usage:
    """After a warm-up, the median time and the peak memory of up to five runs: as many as start within ten seconds."""
    run(warm_up or command, limit)
    runs, deadline = [], time.perf_counter() + 10
    while len(runs) < 5 and time.perf_counter() < deadline:
        runs.append(run(command, limit))
    return Usage(median(usage.seconds for usage in runs), max(usage.gigabytes for usage in runs))


def _launch(limit: float, command: list[str]) -> tuple[str | None, float, float]:
    start, error = time.perf_counter(), None
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit)
        if done.returncode:
            last_line = done.stderr.strip().rpartition("\n")[2]
            error = f"failed with status {done.returncode}: {last_line[:120]}"
    except subprocess.TimeoutExpired:
        error = f"not done in {limit:g} s"
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return error, seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.1 else f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.1f} s"


def verdict(met: bool) -> str:
    return "yes" if met else "**no**"


def against(usage: Usage, seconds: float, gigabytes: float = math.inf) -> list[str]:
    """The cells of a time and a memory beside their goals."""
    goal = f"{seconds:g} s" + (f", {gigabytes:g} GB" if gigabytes < math.inf else "")
    is_met = usage.seconds <= seconds and usage.gigabytes <= gigabytes
    return [duration(usage.seconds), f"{usage.gigabytes:.2f} GB", goal, verdict(is_met)]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Each row as soon as it is measured, and nothing if there are none."""
    count = 0
    for count, row in enumerate(rows, 1):
        for cells in [header, ["---"] * len(header), row] if count == 1 else [row]:
            print("|", " | ".join(cell.replace("|", r"\|") for cell in cells), "|", flush=True)
    if count:
        print()


def print_machine(*packages: str) -> None:
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    print(f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, {versions}.\n")


if __name__ == "__main__":
    print(json.dumps(_launch(float(sys.argv[1]), sys.argv[2:])))
