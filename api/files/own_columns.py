"""The columns of a schedule that hold a user's own controls and states."""

from bassopt.booking import SEEDS, own_headings
from bassopt.files.tables import Table, fold
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem import Problem


def own_part(heading: str, problem: Problem | None) -> tuple[str, str] | None:
    """Whether a heading is that of a "control" or a "state", and its name. The prefix may always be written."""
    if problem is None:
        return None
    for (kind, name), ours in own_headings(problem).items():
        if heading.split() in (ours.split(), f"{kind}:{name}".split()):
            return kind, name
    return None


def control_columns(table: Table, problem: Problem | None) -> tuple[dict[str, int], set[int]]:
    """The column of each own control, and all the columns of own parts. States follow from the rest, so go unread."""
    controls: dict[str, int] = {}
    own = set()
    for column, heading in enumerate(table.header or ()):
        kind, name = own_part(heading, problem) or (None, "")
        if kind is None and problem and heading.startswith("control:"):
            raise unknown("control in the schedule", heading.removeprefix("control:"), problem.scope.controls)
        if kind == "control" and controls.setdefault(name, column) != column:
            raise InputError(f'two columns hold control "{name}". Remove one.')
        # The seeds are the plan's own, whatever the column says that they cost.
        if kind or (problem and problem.seeding and fold(heading) == SEEDS):
            own.add(column)
    return controls, own
