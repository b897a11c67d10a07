"""`bassopt fit`: a market's parameters from its sales, and a scenario that starts where they end."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Argument, Option

import bassopt as bo
from bassopt.cli.options import Out, assignments
from bassopt.cli.running import Answer
from bassopt.formulations.errors import InputError

if TYPE_CHECKING:
    from bassopt.formulations.problem import Network

Fixed: TypeAlias = Annotated[float | None, Option(metavar="VALUE", help="Hold this parameter fixed.")]


def fit(
    file: Annotated[Path, Argument(metavar="SALES", help="Sales per period: CSV, TSV or .xlsx.", show_default=False)],
    column: Annotated[str | None, Option(metavar="NAME", help="The column of sales, by name or position.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
    cumulative: Annotated[
        bool | None, Option("--cumulative/--no-cumulative", help="Whether the figures are a running total.")
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="The rates' unit: day, week, month, quarter or year.")
    ] = None,
    time_column: Annotated[str | None, Option(metavar="NAME", help="The column of dates or periods.")] = None,
    launch: Annotated[
        str | None, Option(metavar="WHEN", help="The date or time of the launch, if it isn't the first period's start.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The file's encoding, such as cp1250.")] = None,
    spend: Annotated[
        list[str] | None,
        Option(metavar="CHANNEL=COLUMN", help="A channel's spend, as in p=ads; or none. Repeat it to add columns."),
    ] = None,
    lift: Annotated[
        list[str] | None,
        Option(metavar="CHANNEL=SPEND:RISE", help="p=500:20% says that 500 a period raised p by 20%. Repeatable."),
    ] = None,
    response: Annotated[str, Option(metavar="NAME", help="sqrt, log, or root with --k.")] = "sqrt",
    k: Annotated[float | None, Option(metavar="VALUE", help="The root of the response.")] = None,
    network: Annotated[
        list[str] | None,
        Option(metavar="KIND", help="A kind of network or a graph's file; again for each key, as in degree=3."),
    ] = None,
    p0: Fixed = None,
    q0: Fixed = None,
    size: Fixed = None,
    bp: Fixed = None,
    bq: Fixed = None,
    margin: Annotated[float | None, Option(metavar="VALUE", help="For the scenario: profit per unit sold.")] = None,
    discount: Annotated[float | None, Option(metavar="RATE", help="For the scenario: the rate per period.")] = None,
    annual_discount: Annotated[float | None, Option(metavar="RATE", help="Or else the effective yearly rate.")] = None,
    horizon: Annotated[float | None, Option(metavar="PERIODS", help="For the scenario: how far to plan.")] = None,
    at_launch: Annotated[bool, Option("--at-launch", help="Plan from launch, not from the data's end.")] = False,
    draws: Annotated[int, Option(metavar="N", help="The number of rows in draws.csv.")] = 200,
    seed: Annotated[int, Option(metavar="S", help="The seed of the draws.")] = 0,
    out: Out = None,
) -> Answer:
    """Estimate a market from its sales history.

    --out writes report.html, fit.png and fit.json. With --margin, --discount and --horizon it also writes
    scenario.toml and draws.csv, for `bassopt solve scenario.toml --draws draws.csv`.
    """
    choices: dict[str, Any] = {"response": response, "k": k, "p0": p0, "q0": q0, "size": size, "bp": bp, "bq": bq}
    reading: dict[str, Any] = {"column": column, "sheet": sheet, "cumulative": cumulative, "time_unit": time_unit}
    reading |= {"time_column": time_column, "launch": launch, "encoding": encoding}
    result = bo.fit(file, **reading, **choices, spend=_spend(spend), lift=_lifts(lift), network=_network(network))

    problem, warnings = None, list(result.warnings)
    rate = annual_discount if discount is None else discount
    missing = [
        name for name, value in (("--margin", margin), ("--discount", rate), ("--horizon", horizon)) if value is None
    ]
    if margin is not None and horizon is not None and not missing:
        money = {"discount": discount, "annual_discount": annual_discount}
        problem = result.problem(margin=margin, horizon=horizon, **money, at_launch=at_launch, draws=draws, seed=seed)
        if out is None:
            warnings.append("No scenario was written. Name a folder for it with --out.")
    elif len(missing) < 3:
        raise InputError(f"a scenario needs {' and '.join(missing)} too.")
    elif out is not None:
        warnings.append("No scenario was written: it needs --margin, --discount and --horizon.")

    def files() -> dict[str, str | bytes]:
        from bassopt.reports.fit import files

        return files(result, problem, file.name, out)

    return Answer(summary=result.summary, data=result.as_dict, files=files, warnings=warnings)


def _spend(given: list[str] | None) -> dict[str, str | list[str]] | None:
    if not given or given == ["none"]:
        return {} if given else None
    columns: dict[str, list[str]] = {}
    for pair in given:
        ((channel, name),) = assignments("--spend", [pair if "=" in pair else f"p={pair}"]).items()
        columns.setdefault(channel, []).append(name)
    return {channel: names if len(names) > 1 else names[0] for channel, names in columns.items()}


def _lifts(given: list[str] | None) -> dict[str, tuple[float, float]]:
    from bassopt.files.numbers import number

    lifts = {}
    for text in given or ():
        found = re.fullmatch(r"\s*(\w+)\s*=([^:]+):([^%]+)%\s*", text)
        spend, rise = (number(found[2].strip()), number(found[3].strip())) if found else (None, None)
        if found is None or spend is None or rise is None or found[1] in lifts:
            raise InputError(f'--lift "{text}" should be CHANNEL=SPEND:RISE%, once for each channel, as in p=500:20%.')
        lifts[found[1]] = spend, rise / 100
    return lifts


def _network(given: list[str] | None) -> "Network | None":
    """The network that these keys of a scenario's [network] table describe. A bare word is its kind or its file."""
    if not given:
        return None
    from bassopt.files.scenario import NETWORKS, problem_of
    from bassopt.files.toml import value_of

    pairs = [text if "=" in text else f"{'kind' if text in NETWORKS else 'file'}={text}" for text in given]
    keys = {key: text if key == "file" else value_of(text) for key, text in assignments("--network", pairs).items()}
    market = dict.fromkeys(("p0", "q0", "bp", "bq", "margin", "discount"), 0)
    return problem_of({"market": market, "horizon": 1, "network": keys}, Path()).network
