"""`bassopt solve`: the best plan for a scenario, verified."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bassopt as bo
from bassopt.cli.options import Backend, Method, NoVerify, Out, Scenario, Set, assignments, load_scenario
from bassopt.cli.running import Answer, Status
from bassopt.display.summary import Summary
from bassopt.formulations.errors import InputError


def solve(
    file: Scenario,
    overrides: Set = None,
    method: Method = "collocation",
    backend: Backend = "casadi",
    draws: Annotated[
        Path | None, Option(metavar="FILE", help="A table of parameter draws: plan for the best expected profit.")
    ] = None,
    sensitivities: Annotated[
        bool, Option("--sensitivities", help="Show how the profit responds to each parameter.")
    ] = False,
    max_iterations: Annotated[
        int | None, Option(metavar="N", help="Stop with an error after so many iterations of IPOPT.")
    ] = None,
    ipopt: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="One of IPOPT's options, as in print_level=5. Repeatable.")
    ] = None,
    mesh: Annotated[
        str | None,
        Option(metavar="N", help="So many equal intervals, or their edges, as in 0,1,5,20. The mesh is not refined."),
    ] = None,
    degree: Annotated[int | None, Option(metavar="N", help="The nodes in each interval, 5 by default.")] = None,
    form: Annotated[str, Option(metavar="NAME", help="auto, full (every state in the NLP) or corrected.")] = "auto",
    no_verify: NoVerify = False,
    out: Out = None,
) -> Answer:
    """Find the best promotion for a scenario, and verify it.

    --out writes report.html, plan.png, plan.xlsx, schedule.csv, plan.json, and actuals.csv to fill in for replan.
    With seeding, it writes seeds.csv too.
    """
    problem = load_scenario(file, overrides)
    options = {name: _option_value(text) for name, text in assignments("--ipopt", ipopt, like="tol=1e-8").items()}
    plan = bo.solve(
        problem,
        method=method,
        backend=backend,
        draws=draws,
        max_iterations=max_iterations,
        ipopt=options or None,
        mesh=None if mesh is None else _mesh(mesh),
        degree=degree,
        form=form,
    )
    given = [("--mesh", mesh), ("--degree", degree), ("--form", None if form == "auto" else form)]
    given += [("--ipopt", option) for option in ipopt or ()]
    steering = [str(word) for pair in given if pair[1] is not None for word in pair]
    return plan_answer(plan, file.stem, out, verify=not no_verify, sensitivities=sensitivities, steering=steering)


def _option_value(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.strip("\"'")


def _mesh(text: str) -> int | list[float]:
    words = text.strip("[] ").replace(",", " ").split()
    try:
        return int(words[0]) if len(words) == 1 else [float(word) for word in words]
    except ValueError:
        raise InputError(
            f'--mesh "{text}" should be a whole number of intervals, or their edges, as in --mesh 0,1,5,20.'
        ) from None


def plan_answer(
    plan: "bo.Plan",
    title: str,
    out: Path | None,
    *,
    verify: bool,
    sensitivities: bool = False,
    steering: Sequence[str] = (),
) -> Answer:
    """The answer of any command that ends in a plan. `steering` holds the options that a report has to repeat."""
    from bassopt.display.verification import FAILED

    verification = bo.verify(plan) if verify else None
    responses = plan.sensitivities() if sensitivities else None

    def summary() -> Summary:
        from bassopt.results import plan_display as plans

        skipped = None if verify else "Not verified, as asked."
        return Summary(plans.summary(plan, verification), skipped, responses.summary() if responses else None)

    def data() -> dict[str, Any]:
        from bassopt.files import plans

        return plans.summary(plan, verification) | ({"sensitivities": responses.as_dict()} if responses else {})

    def files() -> dict[str, str | bytes]:
        from bassopt.reports.plan import files

        return files(plan, verification, title, out, responses.summary() if responses else None, steering)

    failed = verification is not None and not verification.passed
    warnings = (*plan.warnings, FAILED) if failed else plan.warnings
    status = Status.UNVERIFIED if failed else Status.DONE
    return Answer(summary=summary, data=data, files=files, warnings=warnings, in_summary=warnings, status=status)
