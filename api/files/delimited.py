"""From delimited text to rows of cells: which lines are comments, and what separates the cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise, repeat
from operator import add
from typing import NamedTuple

from bassopt.files.cells import MAX_COLUMNS, check_extent
from bassopt.files.dates import readings
from bassopt.files.numbers import is_number
from bassopt.formulations.errors import InputError

MAX_LINE = 1_000_000

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}

SPREADSHEET_ERROR = r"#(?:N/A|NAME\?|(?:DIV/0|REF|VALUE|NUM|NULL|SPILL|FORMULA)!)"

# Text never holds this, so it leaves each line whole.
_NO_SEPARATOR = "\0"
_SAMPLE = 200
_DECLARED = re.compile(r'\s*"?sep=([^\w\n"])"?[,;\t ]*(?=\n|$)', re.IGNORECASE)
_HASHTAG = re.compile(r"^[^\s%][^\s,;]*(?:[,;\t] ?| )#[^\s#,;]+(?:[,;\t].*| [\d.]+)?$", re.MULTILINE)
_FILLED = re.compile(r"^[^\w#%/\n]*\w", re.MULTILINE)
_ATTRIBUTES = re.compile(r"(?<=[ ,;\t])\{(?:'.*)?\}$")


class Delimited(NamedTuple):
    """Numbered `rows`, their `separator`, and the `comments` by line number, without their sign."""

    rows: Iterator[tuple[int, list[str]]]
    separator: str
    comments: dict[int, str]


def split(text: str, *, single: bool = True) -> Delimited:
    """Split text into cells. Unless `single`, it is known to have several columns, so 1,5 is two cells."""
    check_extent(rows=text.count("\n") + (not text.endswith("\n")))
    if declared := _DECLARED.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    lines, comments = _without_comments(text)
    text = "\n".join(lines) if comments else text
    if (longest := max(map(len, lines))) > MAX_LINE:
        raise InputError(f"it has a line past the limit of {MAX_LINE:,} characters. Check that it is a table.")
    if has_dicts := (first := next(filter(str.strip, lines), "")).endswith("}") and _ATTRIBUTES.search(first):
        # NetworkX ends each line with the tie's attributes as a Python dict, which is one cell.
        lines = [_ATTRIBUTES.sub(lambda found: '"' + found[0].replace('"', "'") + '"', line) for line in lines]
    sample = [line.strip()[:50_000] for line in islice(filter(str.strip, lines), _SAMPLE)]
    separator = declared[1] if declared else _separator(sample, single)
    if separator == " " and (not text.isascii() or any(gap in f"\n{text}" for gap in ("  ", " \n", "\n ", *"\t\v\f#"))):
        lines = [" ".join(line.split()) for line in lines]
    elif separator == "\t" and " " in text:
        lines = _with_tabs(lines, sample)
    widest = max(line.count(separator) for line in lines) if longest > MAX_COLUMNS else 0
    check_extent(columns=widest + 1, cells=text.count(separator) + len(lines))
    padded = any(space in text for space in (" \t" if separator != " " else '"') if space != separator)
    # Without quotes or padding, there is nothing for the slower reader of CSV to do.
    is_bare = not (padded or has_dicts or '"' in text) and longest < csv.field_size_limit()
    rows = enumerate(map(str.split, lines, repeat(separator)), 1) if is_bare else _rows(lines, separator, padded)
    return Delimited(rows, separator, comments)


def first_rows(text: str, most: int | None) -> str:
    """The text as far as so many lines that are neither blank nor comments, without a pass over the rest."""
    if most is None:
        return text
    beyond = next(islice(_FILLED.finditer(text), most, None), None)
    return text[: beyond.start()] if beyond else text


def cells_of(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    line = " ".join(line.split()) if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line[:50_000]], delimiter=separator, skipinitialspace=True))]


def _rows(lines: list[str], separator: str, padded: bool) -> Iterator[tuple[int, list[str]]]:
    # A quote that is never closed swallows the rest of the file, and with it the empty last row added here.
    reader = csv.reader(map(add, (*lines, ""), repeat("\n")), delimiter=separator, skipinitialspace=True)
    line, row = 1, []
    try:
        for row in reader:
            yield line, [*map(str.strip, row)] if padded else row
            start, line = line, reader.line_num + 1
    except csv.Error:
        raise InputError(f"a cell on line {line} is too long, or opens a quote that isn't closed.") from None
    if row:
        raise InputError(f"line {start} opens a quote that isn't closed. Close it, or remove it.")


def _without_comments(text: str) -> tuple[list[str], dict[int, str]]:
    lines = text.split("\n")
    if not any(sign in text for sign in ("#", "%", "//", "```")):
        return lines, {}
    # Where a later cell begins with "#", the names are hashtags or ticket numbers, and a first cell may be one too.
    names = "#" in text and any(not found[0].startswith("# ") for found in _HASHTAG.finditer(text[:100_000]))
    comment = re.compile(rf"[ \t]*(?!{SPREADSHEET_ERROR})(?:#+{'(?![^ #])' if names else '(?![,;])'}|%+|//|```)")
    comments = {}
    for i, line in enumerate(lines):
        if found := comment.match(line):
            comments[i + 1], lines[i] = line[found.end() :], ""
        elif "# " in line:
            lines[i] = re.sub(r'[ \t]# [^\d\s",;][^",;\t#]*$', "", line)
    return lines, comments


def _agreement(sample: Sequence[str], separator: str) -> int:
    """How many lines split into one and the same number of cells, 2 or more."""
    widths = Counter(len(cells_of(line, separator)) for line in sample)
    return max((count for width, count in widths.items() if width > 1), default=0)


def _separator(sample: Sequence[str], single: bool) -> str:
    if single and _is_one_column(sample):
        # Only where commas separate the cells does a number with a comma need quotes.
        is_quoted = all(line.startswith('"') for line in sample if "," in line) and any("," in line for line in sample)
        return "," if is_quoted else _NO_SEPARATOR
    agreement = {separator: _agreement(sample, separator) for separator in SEPARATORS}
    enough = max(agreement.values()) / 2
    # A comma between digits may be a decimal one, so it is no evidence against the other separators.
    commas = _agreement([re.sub(r"(?<=\d),(?=\d)", "", line) for line in sample], ",")
    for separator in "\t;|":
        is_padding = separator == "\t" and 2 * sum(",\t" in line or ";\t" in line for line in sample) > len(sample)
        if agreement[separator] > enough and agreement[separator] >= commas and not is_padding:
            return separator
    if agreement[","] > enough and not (agreement[" "] >= agreement[","] and _commas_are_decimal(sample)):
        return ","
    return " " if agreement[" "] else _NO_SEPARATOR


def _is_one_column(sample: Sequence[str]) -> bool:
    """Whether the lines are each one number, such as 1,5 or 1 500, and not a count of periods beside a number."""
    numbers = [line for line in sample if is_number(line.strip('"'))]
    if 2 * len(numbers) < len(sample) or not numbers or sample[0] == ",0":
        return False
    above = sample[: sample.index(numbers[0])]
    if above and len(cells_of(above[-1], ",")) > 1 and all("," in line for line in numbers):
        return False
    counts = [int(found[1]) for line in numbers if (found := re.match(r"([0-9]+)[,\s]", line))]
    return not (len(counts) == len(numbers) and _are_periods(counts))


def _are_periods(counts: Sequence[int]) -> bool:
    """Whether whole numbers run one way as dates or a count do, even with a period missing."""
    steps = [later - earlier for earlier, later in pairwise(sorted(counts))]
    if 0 in steps or list(counts) not in (sorted(counts), sorted(counts, reverse=True)):
        return False
    return 4 * steps.count(1) >= 3 * len(steps) or all(count > 999 and readings(str(count)) for count in counts)


def _commas_are_decimal(sample: Sequence[str]) -> bool:
    rows = [line.split() for line in sample if "," in line]
    rows = rows[1:] if len(rows) > 2 and len(rows[0]) != len(rows[1]) else rows
    has_header = "," not in sample[0] and len(sample[0].split()) == len(rows[-1])
    return all(
        all(is_number(word) for word in words if "," in word)
        and (has_header or len(words) > 2 or (len(words) == 2 and is_number(words[0])))
        for words in rows
    )


def _with_tabs(lines: list[str], sample: Sequence[str]) -> list[str]:
    """The lines with tabs for spaces, where one was typed with spaces among others that have tabs and no spaces."""
    tabbed = [line for line in sample if "\t" in line]
    if not tabbed or any(" " in cell for line in tabbed for cell in cells_of(line, "\t")):
        return lines
    words = tabbed[-1].split()
    # Above rows of names alone, a line of as many words is likelier a title.
    first = 0 if any(map(is_number, words)) else next(i for i, line in enumerate(lines) if "\t" in line)
    return lines[:first] + [
        "\t".join(line.split()) if "\t" not in line and len(line.split()) == len(words) else line
        for line in lines[first:]
    ]
