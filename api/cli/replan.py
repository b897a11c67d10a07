"""`bassopt replan`: the best plan for the time that is left."""

import csv
import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bassopt as bo
from bassopt.cli.options import Backend, Method, NoVerify, Out, Set, assignments
from bassopt.cli.running import Answer
from bassopt.cli.solve import plan_answer
from bassopt.formulations.errors import InputError


def replan(
    file: Annotated[Path, Argument(metavar="FILE", help="A plan.json, or its scenario.", show_default=False)],
    actuals: Annotated[
        Path | None, Option(metavar="FILE", help="Each period's sales, spend and price since the plan began.")
    ] = None,
    refit: Annotated[
        bool, Option("--refit", help="Scale the adoption rates by the factor that explains the sales best.")
    ] = False,
    at: Annotated[
        str | None, Option(metavar="WHEN", help="Now, without --actuals: a time, or a date such as 2027-03-01.")
    ] = None,
    adopted: Annotated[float | None, Option(metavar="FRACTION", help="The share that has adopted.")] = None,
    adopters: Annotated[
        str | None, Option(metavar="A,B,...", help="On a graph, who has adopted; or @FILE, with one on each line.")
    ] = None,
    count: Annotated[
        list[str] | None,
        Option(metavar="[SEGMENT=]N", help="On a finite complete network, how many have adopted. Repeatable."),
    ] = None,
    spent: Annotated[
        list[str] | None,
        Option(metavar="[CHANNEL=]AMOUNT", help="The money spent since the plan began. Repeatable, by channel."),
    ] = None,
    overrides: Set = None,
    method: Method = "collocation",
    backend: Backend = "casadi",
    no_verify: NoVerify = False,
    out: Out = None,
) -> Answer:
    """Plan the rest of a launch from where it stands.

    Give --actuals, as in the actuals.csv that --out writes. Or give --at, with the adoption seen and the money spent.
    What isn't given went as planned.
    The new plan's time starts now. --out writes the same files as solve.
    """
    if adopters is not None and count:
        raise InputError("--adopters and --count both say who has adopted. Give one of them.")
    if at is None and actuals is None:
        raise InputError("replan needs --actuals FILE, with a row for each period so far, or else --at WHEN.")
    seen = _amounts("--count", count) if adopters is None else _names(adopters)
    money = _amounts("--spent", spent)
    plan = bo.load(file, assignments("--set", overrides))
    if isinstance(plan, bo.Problem):
        plan = bo.solve(plan, method=method, backend=backend)
    given: dict[str, Any] = {"actuals": actuals, "refit": refit, "adopted": adopted, "adopters": seen, "spent": money}
    rest = bo.replan(plan, at=at, **given, method=method, backend=backend)
    if rest.actuals and at is None:
        at = rest.actuals.dates[-1] if rest.actuals.dates else f"{rest.actuals.times[-1]:g}"
    answer = plan_answer(rest, f"{file.stem}, from {at}", out, verify=not no_verify)
    opening = f"Re-planned at {at}, with {rest.adoption(0):.1%} adopted. Time and present values now count from there."
    return dataclasses.replace(answer, summary=lambda: f"{opening}\n\n{answer.summary()}")


def _amounts(option: str, given: list[str] | None) -> Any:
    """One number, or a number for each name."""
    if not given:
        return None
    if len(given) == 1 and "=" not in given[0]:
        return _number(option, given[0])
    if not all("=" in part for part in given):
        raise InputError(f"{option} is given more than once, so each needs a name, as in {option} NAME=10.")
    return {name: _number(option, text) for name, text in assignments(option, given, numeric=True).items()}


def _number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'{option} is "{text}", but it should be a plain number, such as 1200.') from None


def _names(text: str) -> list[str]:
    from bassopt.files.text import as_path, decode, naming, read_bytes

    if text.startswith("@"):
        with naming(path := as_path(text[1:], "the file of adopters")):
            names = decode(read_bytes(path), path.name).splitlines()
    else:
        names = [name for row in csv.reader(text.splitlines(), skipinitialspace=True) for name in row]
    return [name.strip() for name in names if name.strip()]
