"""`bassopt feedback`: the best promotion that reacts to the sales so far."""

from typing import Annotated

from typer import Option

import bassopt as bo
from bassopt.cli.options import Out, Scenario, Set, load_scenario
from bassopt.cli.running import Answer


def feedback(
    file: Scenario,
    overrides: Set = None,
    observe: Annotated[
        str, Option(metavar="count|who", help="What the firm sees: how many have adopted, or who they are.")
    ] = "count",
    out: Out = None,
) -> Answer:
    """Find the best promotion that reacts to the sales so far.

    It shows what reacting adds. On the infinite complete network this is a global check on solve.
    --out writes report.html, policy.png and policy.csv.
    """
    policy = bo.feedback(load_scenario(file, overrides), observe)

    def files() -> dict[str, str | bytes]:
        from bassopt.reports.policy import files

        return files(policy, file.stem, out)

    return Answer(summary=policy.summary, data=policy.as_dict, files=files, warnings=policy.warnings)
