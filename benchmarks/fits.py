"""The fit of a campaign: how well it recovers known launches, and how long a large one takes.

python benchmarks/fits.py [--launches 200] [--noise proportional|constant] [--only coverage|speed] [--data FOLDER]
"""

import argparse
import csv
import datetime
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import Failure, duration, print_machine, print_table, run, verdict

import bassopt as bo

BASSOPT = Path(sys.executable).with_name("bassopt")
SIZE_GOAL, ELASTICITY_GOAL, COVERAGE_GOAL = 0.03, 0.06, (0.85, 0.95)
SECONDS_GOAL, GIGABYTES_GOAL = 20, 1
FIRST_DAY = datetime.date(2018, 4, 1)


class Launch(NamedTuple):
    """A table of sales, spend and prices; the rate that each channel lifts; and the parameters by the fit's names."""

    table: dict[str, list]
    channels: dict[str, str]
    truth: dict[str, float]


def integrated(truth: dict[str, float], table: dict[str, list], channels: dict[str, str], steps: int) -> np.ndarray:
    """Each period's sales, by so many steps of the classical Runge-Kutta method in each. It uses nothing of bassopt.

    A step takes the season of its own day, so weeks need a multiple of seven.
    """
    lifts = np.array([[truth.get(f"channel.{name}.b{rate}", 0.0) for name in channels] for rate in "pq"])
    decays = np.array([math.log(2) / truth[f"channel.{name}.half_life"] for name in channels])
    spend, days = np.array([table[name] for name in channels]).T, table["date"]
    is_weekly = (days[1] - days[0]).days == 7

    def slope(y: np.ndarray, effect: np.ndarray, factor: float) -> np.ndarray:
        p, q = factor * ([truth["p0"], truth["q0"]] + lifts @ y[1:])
        return np.append((p + q * y[0]) * (1 - y[0]), decays * (effect - y[1:]))

    y, h, adoption = np.zeros(1 + len(channels)), 1 / steps, [0.0]
    for day, effect, price in zip(days, np.sqrt(spend / spend.mean(axis=0)), table["price"], strict=True):
        by_price = math.exp(-truth["price.elasticity"] * (price / table["price"][-1] - 1))
        for step in range(steps):
            month = (day + datetime.timedelta(7 * step // steps * is_weekly)).month
            given = effect, by_price * truth[f"market.season.{month}"]
            k1 = slope(y, *given)
            k2 = slope(y + h / 2 * k1, *given)
            k3 = slope(y + h / 2 * k2, *given)
            y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + h * k3, *given))
        adoption.append(y[0])
    return truth["size"] * np.diff(adoption)


def launch(seed: int, noise: float = 0.01, *, weeks: int = 0, channels: int = 2, constant: bool = False) -> Launch:
    """Over 72 months, or so many `weeks`. Channels run in flights, and the price falls, with promotions on the way.

    The `noise` is a share of each period's sales or, if `constant`, of their mean.
    """
    rng, periods = np.random.default_rng([seed, 15]), weeks or 72
    pace = 72 / periods
    days = [FIRST_DAY + datetime.timedelta(weeks=n) for n in range(weeks)]
    days = days or [datetime.date(2018 + (n + 3) // 12, (n + 3) % 12 + 1, 1) for n in range(periods)]
    names = ["tv", "referrals", *(f"medium{n}" for n in range(3, channels + 1))]
    lifted = {name: "q" if name == "referrals" else "p" for name in names}
    p0, q0 = pace * rng.uniform(0.001, 0.003), pace * rng.uniform(0.06, 0.1)
    truth = {"p0": p0, "q0": q0, "size": rng.uniform(2e5, 2e6), "price.elasticity": rng.uniform(0.8, 2.0)}
    season = np.exp(rng.normal(0, 0.15, 12))
    truth |= {f"market.season.{n}": factor for n, factor in enumerate(season / season.mean(), 1)}
    promoted = rng.choice([1.0, 0.9, 0.85], periods, p=[0.7, 0.15, 0.15])
    table = {"date": days, "price": (np.linspace(125, 100, periods) * promoted).round(2).tolist()}
    for name, rate in lifted.items():
        lift = q0 * rng.uniform(0.2, 0.5) if rate == "q" else p0 * rng.uniform(1, 3) / math.sqrt(channels - 1)
        truth |= {f"channel.{name}.b{rate}": lift, f"channel.{name}.half_life": rng.uniform(0.5, 3)}
        is_on = np.repeat(rng.random(periods) < 0.65, 3)[:periods]
        table[name] = (truth["size"] / 20 * is_on * rng.lognormal(0, 0.6, periods)).round().tolist()
    sales = integrated(truth, table, lifted, 7 if weeks else 10)
    sales += noise * (sales.mean() if constant else sales) * rng.standard_normal(periods)
    return Launch(table | {"sales": np.abs(sales).tolist()}, lifted, truth)


def fitted(launched: Launch, **keys) -> bo.Fit:
    return bo.fit(launched.table, channels=launched.channels, price="price", season=True, **keys)


def coverage_rows(launches: int, constant: bool) -> Iterator[list[str]]:
    covered: dict[str, list[bool]] = {}
    errors: dict[str, list[float]] = {}
    for seed in range(launches):
        launched = launch(seed, constant=constant)
        fit = fitted(launched)
        estimates = {"p0": fit.p0, "q0": fit.q0, "size": fit.size, "price.elasticity": fit.price["elasticity"]}
        estimates |= {f"channel.{name}.{key}": x or 0.0 for name, own in fit.channels.items() for key, x in own.items()}
        estimates |= {f"market.season.{n}": factor for n, factor in enumerate(fit.season, 1)}
        for name, value in launched.truth.items():
            row = "the season's factors" if "season" in name else name
            covered.setdefault(row, []).append(fit.intervals[name][0] <= value <= fit.intervals[name][1])
            errors.setdefault(row, []).append(abs(estimates[name] / value - 1))
    for name, hits in covered.items():
        share, worst = np.mean(hits), max(errors[name])
        goal = {"size": SIZE_GOAL, "price.elasticity": ELASTICITY_GOAL}.get(name)
        within = f"{np.mean(np.array(errors[name]) <= goal):.1%} within {goal:.0%}" if goal else ""
        is_met = COVERAGE_GOAL[0] <= share <= COVERAGE_GOAL[1] and worst <= (goal or math.inf)
        yield [name, f"{share:.1%}", f"{np.median(errors[name]):.2%}", f"{worst:.1%}", within, verdict(is_met)]


def write(path: Path, table: dict[str, list]) -> Path:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([table, *zip(*table.values(), strict=True)])
    return path


def speed_rows(folder: Path, data: Path | None) -> Iterator[list[str]]:
    launched = launch(0, 0.03, weeks=209, channels=10)
    channels = [f"--channel={name}:{rate}" for name, rate in launched.channels.items()]
    plain = [write(folder / "weekly.csv", launched.table), *channels]
    whole = [*plain, "--price", "price", "--season"]
    files = ["--annual-discount", 0.1, "--until", 52, "--out", folder / "out"]
    commands = {
        "10 channels, 209 weeks": plain,
        "with a price and a season": whole,
        "and with a holdout, 200 draws and the report": [*whole, "--holdout", 13, "--unit-cost", 50, *files],
    }
    if data:
        file = data / "sales" / "retailer_weekly_10_channels.csv"
        header = file.read_text().partition("\n")[0].split(",")
        retailer = [file, "--column", "sales", *(f"--channel={name}" for name in header if name.startswith("mdsp_"))]
        commands["a retailer's 10 channels, 209 weeks"] = retailer
        commands["with a season, 200 draws and the report"] = [
            *retailer,
            "--season",
            "--size=1e11",
            "--margin=0.3",
            *files,
        ]
    for title, options in commands.items():
        try:
            seconds, gigabytes = run([BASSOPT, "fit", *options], limit=10 * SECONDS_GOAL)
            is_met = seconds <= SECONDS_GOAL and gigabytes <= GIGABYTES_GOAL
            yield [title, duration(seconds), f"{gigabytes:.2f} GB", verdict(is_met)]
        except Failure as failure:
            yield [title, str(failure), "", verdict(False)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--launches", type=int, default=200)
    parser.add_argument("--noise", choices=["proportional", "constant"], default="proportional")
    parser.add_argument("--only", choices=["coverage", "speed"])
    parser.add_argument("--data", type=Path, help="a folder that holds sales/retailer_weekly_10_channels.csv")
    options = parser.parse_args()
    print_machine("bassopt", "numpy", "scipy")
    if options.only != "speed":
        header = [f"Over {options.launches} launches", "Covered at 90%", "Median error", "Worst error", "Goal", "Met"]
        print_table(header, coverage_rows(options.launches, options.noise == "constant"))
    if options.only != "coverage":
        with tempfile.TemporaryDirectory() as folder:
            header = ["`bassopt fit`", "Time", "Memory", f"Within {SECONDS_GOAL} s and {GIGABYTES_GOAL} GB"]
            print_table(header, speed_rows(Path(folder), options.data))


if __name__ == "__main__":
    main()
