"""`bassopt fit`: a market's parameters from its sales, and a scenario that starts where they end."""

from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Argument, Option

import bassopt as bo
from bassopt.cli import fit_options as read
from bassopt.cli.options import Out
from bassopt.cli.running import Answer
from bassopt.formulations.errors import InputError

Fixed: TypeAlias = Annotated[str | None, Option(metavar="VALUE", help="Hold this parameter fixed, or in LOW..HIGH.")]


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
    channel: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="A channel's spend, which lifts p; COLUMN:q lifts q, and NAME=COLUMN+COLUMN adds up. Repeatable.",
        ),
    ] = None,
    price: Annotated[str | None, Option(metavar="COLUMN", help="The price, whose elasticity is fitted.")] = None,
    season: Annotated[bool, Option("--season", help="Fit a factor for each month, or each quarter.")] = False,
    spend: Annotated[
        list[str] | None,
        Option(metavar="CHANNEL=COLUMN", help="A channel's spend, as in p=ads; or none. Repeat it to add columns."),
    ] = None,
    lift: Annotated[
        list[str] | None,
        Option(metavar="CHANNEL=SPEND:RISE", help="p=500:20% says that 500 a period raised p by 20%; or 10%..40%."),
    ] = None,
    response: Annotated[
        str,
        Option(metavar="NAME", help="sqrt, log, root with --k, hill or logistic; or by channel: tv=hill,ads=log."),
    ] = "sqrt",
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
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Hold any parameter, as in tv.half_life=2 or elasticity=1..3. Repeatable."),
    ] = None,
    holdout: Annotated[int, Option(metavar="N", help="Give the error in forecasting the last N periods.")] = 0,
    margin: Annotated[float | None, Option(metavar="VALUE", help="For the scenario: profit per unit sold.")] = None,
    unit_cost: Annotated[float | None, Option(metavar="VALUE", help="With --price, in place of --margin.")] = None,
    max_price: Annotated[float | None, Option(metavar="VALUE", help="With --price, the most to charge.")] = None,
    discount: Annotated[float | None, Option(metavar="RATE", help="For the scenario: the rate per period.")] = None,
    annual_discount: Annotated[float | None, Option(metavar="RATE", help="Or else the effective yearly rate.")] = None,
    until: Annotated[
        str | None, Option(metavar="WHEN", help="For the scenario: the campaign's end, in periods or as a date.")
    ] = None,
    horizon: Annotated[
        str | None, Option(metavar="WHEN", help="For the scenario: how long sales count. With --until, for ever.")
    ] = None,
    into: Annotated[
        Path | None, Option(metavar="FILE", help="Update the fitted keys of this scenario, and keep all else.")
    ] = None,
    at_launch: Annotated[bool, Option("--at-launch", help="Plan from launch, not from the data's end.")] = False,
    draws: Annotated[int, Option(metavar="N", help="The number of rows in draws.csv.")] = 200,
    seed: Annotated[int, Option(metavar="S", help="The seed of the draws.")] = 0,
    out: Out = None,
) -> Answer:
    """Estimate a market, and what moves it, from its sales history.

    --out writes report.html, fit.png and fit.json. With --margin, --discount and --until or --horizon it also writes
    scenario.toml and draws.csv, for `bassopt solve scenario.toml --draws draws.csv`.
    """
    from bassopt.display.summary import Summary
    from bassopt.fitting import folder
    from bassopt.fitting.advice import on_pulling_forward
    from bassopt.formulations.problem import Draws

    market = {"p0": p0, "q0": q0, "size": size, "bp": bp, "bq": bq}
    model: dict[str, Any] = {name: read.value_or_range(f"--{name}", text) for name, text in market.items()}
    model |= {"price": price, "season": season, "response": read.responses(response), "k": k, "holdout": holdout}
    model |= {"lift": read.lifts(lift), "fixed": read.fixed(fix), "network": read.network(network)}
    reading: dict[str, Any] = {"column": column, "sheet": sheet, "cumulative": cumulative, "time_unit": time_unit}
    reading |= {"time_column": time_column, "launch": launch, "encoding": encoding}
    aims: dict[str, Any] = {"margin": margin, "unit_cost": unit_cost, "max_price": max_price, "discount": discount}
    aims |= {"annual_discount": annual_discount}
    aims |= {"horizon": read.when("--horizon", horizon), "until": read.when("--until", until)}
    missing = _missing(aims, has_price=price is not None)
    if missing and into is None and any(value is not None for value in aims.values()):
        raise InputError(f"a scenario needs {' and '.join(missing)} too.")

    result = bo.fit(file, **reading, **model, **read.channels_and_spend(channel, spend))
    draws = draws if out else 0
    problem = None if into or missing else result.problem(**aims, at_launch=at_launch, draws=draws, seed=seed)
    table = problem.draws if problem else None
    if into and draws:
        table = Draws(result.draws(draws, seed=seed, at_launch=at_launch))
    closing = on_pulling_forward(problem) if problem else ""
    warnings = list(problem.fit.warnings if problem and problem.fit else result.warnings)
    notices, kept = list[str](), dict[str, bytes]()
    if into:
        notices += result.into(into, **aims, at_launch=at_launch)
        notices += folder.on_stale_draws(into, out if table else None)
        closing = f"Updated the fitted keys in {into}."
    elif problem and out:
        kept, notices = folder.kept_scenario(out)
    elif problem or out:
        needs = f"it needs {', '.join(missing)}" if missing else "name a folder for it with --out"
        warnings.append(f"No scenario was written: {needs}.")
    if out:
        has_scenario = problem or (into and into.expanduser().resolve() == (out / folder.SCENARIO).resolve())
        notices += folder.on_stale_files(out, [*[folder.SCENARIO] * bool(has_scenario), *[folder.DRAWS] * bool(table)])

    def files() -> dict[str, str | bytes]:
        from bassopt.reports.fit import files

        return {**files(result, problem, file.name, out, table, closing), **kept}

    def data() -> dict[str, Any]:
        said = problem.fit.warnings if problem and problem.fit else result.warnings
        return result.as_dict() | {"warnings": [*said, *notices], "advice": closing if problem and closing else None}

    return Answer(
        summary=lambda: Summary(result.summary(), closing), data=data, files=files, warnings=warnings + notices
    )


def _missing(aims: dict[str, Any], has_price: bool) -> list[str]:
    """The options that a scenario still needs. A margin beside a price has an error of its own."""
    needs = {
        "--unit-cost" if has_price else "--margin": ("margin", "unit_cost"),
        "--discount": ("discount", "annual_discount"),
        "--horizon or --until": ("horizon", "until"),
    }
    return [option for option, keys in needs.items() if all(aims[key] is None for key in keys)]
