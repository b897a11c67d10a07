"""`bassopt sweep`: the best plan at each of many values."""

from typing import Annotated, Any

from typer import Option

import bassopt as bo
from bassopt.cli.options import Backend, Method, Out, Scenario, Set, assignments, problem_in
from bassopt.cli.running import Answer, Status
from bassopt.formulations.errors import InputError


def sweep(
    file: Scenario,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=VALUES",
            help="A list, horizon=5,10,inf, or a range with its stop, horizon=5:40:5. Repeat it for a grid.",
        ),
    ],
    overrides: Set = None,
    method: Method = "collocation",
    backend: Backend = "casadi",
    verify: Annotated[bool, Option("--verify", help="Verify every plan too.")] = False,
    jobs: Annotated[int, Option(metavar="N", help="The number of local processes.")] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    out: Out = None,
) -> Answer:
    """Solve a scenario over lists, ranges or a grid of values.

    --out writes sweep.csv, sweep.png and report.html. It also keeps each finished row there, so that the same
    command resumes an interrupted sweep.
    """
    from bassopt.sweeping import conduct
    from bassopt.sweeping.points import Points
    from bassopt.sweeping.ranges import seen_from, values_of
    from bassopt.sweeping.study import Study

    fixed = assignments("--set", overrides)
    varied = assignments("--vary", vary)
    axes = {key: values_of(key, text) for key, text in varied.items()}
    if both := sorted(fixed.keys() & axes.keys()):
        raise InputError(f"{both[0]} is in both --set and --vary. Keep one.")

    def load(values: dict[str, Any]) -> "bo.Problem":
        return problem_in(file, fixed | values)

    if not (is_scenario := file.suffix.lower() != ".json"):
        # A plan that can't be solved again is refused for what it lacks, whatever is varied.
        problem_in(file, {})
    points = Points.loading(axes, load, is_scenario=is_scenario)
    result = conduct(Study(points, method, backend, verify), jobs, scheduler, out and out / "sweep.jsonl")

    def files() -> dict[str, str | bytes]:
        from bassopt.reports.parts import method_options
        from bassopt.reports.sweep import files

        moved = (f"{key}={seen_from(out, key, text, file)}" for key, text in varied.items())
        options = [word for axis in moved for word in ("--vary", axis)] + method_options(method, backend)
        return files(result, points.unvaried(load), file.stem, out, [*options, "--verify"] if verify else options)

    verified = all(row.get("verified", True) for row in result.rows)
    status = Status.UNSOLVED if not result.solved else Status.DONE if verified else Status.UNVERIFIED
    return Answer(summary=result.summary, data=result.as_dict, files=files, warnings=result.warnings, status=status)
