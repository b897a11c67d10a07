"""`bassopt solve`: the best plan for a scenario, verified."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bassopt as bo
from bassopt.cli.options import Backend, Method, NoVerify, Out, Scenario, Set, load_scenario
from bassopt.cli.running import Answer, Status
from bassopt.display.summary import Summary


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
    no_verify: NoVerify = False,
    out: Out = None,
) -> Answer:
    """Find the best promotion for a scenario, and verify it.

    --out writes report.html, plan.png, plan.xlsx, schedule.csv and plan.json.
    """
    problem = load_scenario(file, overrides)
    plan = bo.solve(problem, method=method, backend=backend, draws=draws, max_iterations=max_iterations)
    return plan_answer(plan, file.stem, out, verify=not no_verify, sensitivities=sensitivities)


def plan_answer(plan: "bo.Plan", title: str, out: Path | None, *, verify: bool, sensitivities: bool = False) -> Answer:
    """The answer of any command that ends in a plan."""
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

        return files(plan, verification, title, out, responses.summary() if responses else None)

    failed = verification is not None and not verification.passed
    warnings = (*plan.warnings, FAILED) if failed else plan.warnings
    status = Status.UNVERIFIED if failed else Status.DONE
    return Answer(summary=summary, data=data, files=files, warnings=warnings, status=status)
