"""Survey tables such as `name,friend1,friend2`, which give each respondent a row and so are no edge lists."""

import re
from collections import defaultdict
from collections.abc import Sequence

from bassopt.files.heading import Row
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table, fold
from bassopt.formulations.errors import InputError

_NOMINEE = re.compile(
    r"(?:best|close)?(?:friend|alter|nom|nominee|nomination|choice|contact|advis[eo]r|neighbou?r|peer|colleague)"
    r"(?:id|name)?(?:\d+|[a-e])(?:id|name)?"
)
_RESPONDENT = re.compile(r"(?:ego|respondent|participant|student|pupil)(?:id|name)?|name")


def has_nominees(row: Row) -> bool:
    """Whether a row names several columns of nominees, after one that is something else."""
    found = [bool(_NOMINEE.fullmatch(fold(cell[:60]))) for cell in row[:100]]
    return not found[0] and sum(found) > 1


def check_no_nominations(table: Table, columns: Sequence[int]) -> None:
    """Refuse a table where one of these columns is followed by a numbered series of those whom it names."""
    names = [fold(name[:60]) for name in table.header or ()]
    by_stem: dict[str, list[int]] = defaultdict(list)
    for c in columns[:100]:
        by_stem["nominee" if _NOMINEE.fullmatch(names[c]) else re.sub(r"\d+", "#", names[c])].append(c)
    for stem, series in by_stem.items():
        before = [c for c in columns if c < series[0]]
        if len(series) < 2 or not before:
            continue
        named = {cell for c in series for cell in table.columns[c]} - {""}
        for ego in before:
            shared = named.intersection(table.columns[ego])
            if stem == "nominee":
                is_survey = bool(shared or _RESPONDENT.fullmatch(names[ego])) or len(series) > 2
            else:
                # Numbers agree by chance, as in `id,node1,node2`, whose ids are the ties' own.
                is_survey = not all(map(is_number, shared)) or (bool(shared) and len(before) == 1 and len(series) > 2)
            if is_survey:
                raise InputError(
                    f"{table.title(series[0])} and {table.title(series[1])} seem to list those whom each row's person "
                    "names, but an edge list has one tie on each line. Write a line for each nomination, with the "
                    "influencer first. If each row is one tie already, name its ends in network.columns."
                )
