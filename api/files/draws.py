"""A table of draws: a column for each parameter, and a row for each equally likely set of values."""

from pathlib import Path

from bassopt.files.heading import Row
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table, fold, read_tables
from bassopt.files.text import PathLike, as_path, naming, warn_of_guess
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Draws
from bassopt.formulations.problem.draws import DRAWN, MAX_DRAWS, is_drawn

# What samplers and spreadsheets add to a table of draws.
_BOOKKEEPING = {"", "index", "unnamed0", "draw", "chain", "iteration", "sample", "id"}


class FileDraws(Draws):
    """Draws that remember their `file`."""

    file: Path


def read_draws(path: PathLike) -> Draws:
    file = as_path(path, "draws")
    with naming(file):
        tables = [table for table in read_tables(file, _is_header, limit=MAX_DRAWS) if table.header]
        tables = [table for table in tables if _is_header(table.header or ())] or tables
        if len(tables) != 1:
            raise InputError(f"it should hold one table, under a header with some of: {', '.join(DRAWN)}.")
        warn_of_guess(file.name, tables[0].notes)
        draws = FileDraws(_columns(tables[0]))
    draws.file = file.absolute()
    return draws


def _key(name: str) -> str:
    """The key that a column's title stands for. Only the names of segments and channels keep their letter case."""
    kind, _, rest = name.strip().partition(".")
    if kind.lower() in ("segment", "channel"):
        owner, _, key = rest.rpartition(".")
        return next(filter(is_drawn, (f"{kind.lower()}.{rest}", f"{kind.lower()}.{owner}.{key.lower()}")), name)
    return next(filter(is_drawn, (fold(name).removeprefix("market"), name.lower().removeprefix("market."))), name)


def _is_header(row: Row) -> bool:
    return any(is_drawn(key) or key.lower().startswith(("segment.", "channel.")) for key in map(_key, row))


def _columns(table: Table) -> dict[str, object]:
    table.check_length(MAX_DRAWS, "Thin the draws out.")
    if not len(table):
        raise InputError("it has a header but no draws. Add a row for each.")
    columns: dict[str, object] = {}
    for column, name in enumerate(table.header or ()):
        # Stan's diagnostics, such as lp__, end in two underscores.
        if fold(name) in _BOOKKEEPING or name.endswith("__"):
            continue
        if not _is_header([name]) and not any(map(is_number, table.columns[column])):
            continue
        if _key(name) in columns:
            raise InputError(f'two columns are named "{name}". Remove one.')
        columns[_key(name)] = table.numbers(column, blank=None)
    return columns
