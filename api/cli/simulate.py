"""`bassopt simulate`: how a plan or a policy fares by chance."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bassopt as bo
from bassopt.cli.options import Out, Set, assignments
from bassopt.cli.running import Answer


def simulate(
    file: Annotated[Path, Argument(metavar="FILE", help="A scenario to solve, or a plan.json.", show_default=False)],
    overrides: Set = None,
    runs: Annotated[int | None, Option(metavar="N", help="By default, enough for a standard error of 0.05%.")] = None,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same result.")] = 0,
    observe: Annotated[
        str | None, Option(metavar="count|who", help="Simulate the feedback policy that sees this, not the plan.")
    ] = None,
    out: Out = None,
) -> Answer:
    """Simulate the best plan on its finite network, exactly.

    It shows how profit and adoption vary from run to run.
    --out writes report.html, simulation.png and adoption.csv.
    """
    from bassopt.results.changes import whole_problem
    from bassopt.solvers.simulation.sampling import check_request

    loaded = bo.load(file, assignments("--set", overrides))
    problem = getattr(loaded, "problem", loaded)
    check_request(problem, runs, seed)
    subject: bo.Plan | bo.Policy
    if observe is not None:
        subject = bo.feedback(whole_problem(loaded), observe)
    else:
        subject = bo.solve(problem) if loaded is problem else loaded
    simulation = bo.simulate(subject, runs=runs, seed=seed)

    def summary() -> str:
        from bassopt.reports.simulation import summary

        return str(summary(simulation, subject))

    def files() -> dict[str, str | bytes]:
        from bassopt.reports.simulation import files

        return files(simulation, subject, file.stem, out)

    extra = {"model_profit": subject.profit, "warnings": list(subject.warnings)}
    return Answer(summary=summary, data=lambda: simulation.as_dict() | extra, files=files, warnings=subject.warnings)
