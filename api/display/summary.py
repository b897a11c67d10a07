"""Sentences and tables that print in a terminal, and show as HTML in a notebook or a report."""

import textwrap
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

WIDTH, PHONE_WIDTH, LONG_WORD = 100, 44, 16


def printable(text: str) -> str:
    """The text with control characters spelt out, so that a name can't move the cursor or recolour a terminal."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def _escaped(text: str) -> str:
    return escape(printable(text))


def _columns(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _has_long_word(text: str) -> bool:
    return any(len(word) > LONG_WORD for word in text.split())


@dataclass(frozen=True)
class Grid:
    """A table of text. `align` has `<` or `>` for each column; those past its end are numbers, set to the right.

    In HTML, a `dense` one has small type, and scrolls under its header. If it `has_total`, its last row is bold.
    """

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    align: str = "<"
    dense: bool = False
    has_total: bool = False

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(_columns, column)) for column in zip_longest(*rows, fillvalue="")]

        def pad(cell: str, column: int) -> str:
            space = " " * (widths[column] - _columns(cell))
            return space + cell if self._is_number(column) else cell + space

        return "\n".join(f"  {'   '.join(pad(cell, i) for i, cell in enumerate(row))}".rstrip() for row in rows)

    def html(self) -> str:
        def cell(tag: str, column: int, text: str) -> str:
            side = "right" if self._is_number(column) else "left"
            label = f' data-label="{_escaped(self.header[column])}"' if self.header and tag == "td" else ""
            # A long name would push the table past the page.
            breaks = ";overflow-wrap:anywhere" * (side == "left" or tag == "th") * _has_long_word(text)
            return f'<{tag} style="text-align:{side}{breaks}"{label}>{_escaped(text)}</{tag}>'

        def line(tag: str, row: Sequence[str]) -> str:
            return f"<tr>{''.join(cell(tag, column, text) for column, text in enumerate(row))}</tr>"

        head = f"<thead>{line('th', self.header)}</thead>" if self.header else ""
        body = "\n".join(line("td", row) for row in self.rows)
        kind = "grid wide" if self._least_width() > PHONE_WIDTH else "grid"
        kind += " dense" * self.dense + " totalled" * self.has_total
        return f'<div class="{kind}"><table>{head}<tbody>{body}</tbody></table></div>'

    def _least_width(self) -> int:
        """The characters that a browser needs across, if it breaks lines between words but never in a number."""
        width = 0
        for column, (heading, *cells) in enumerate(zip_longest(self.header, *self.rows, fillvalue="")):
            unbroken = cells if self._is_number(column) else " ".join(cells).split()
            width += 2 + max(map(len, [*heading.split(), *unbroken]), default=0)
        return width

    def _is_number(self, column: int) -> bool:
        return self.align[column : column + 1] != "<"


class KeyFigure(NamedTuple):
    """A figure to show first and large, with a `note` on what it counts. A report marks one that `is_bad`."""

    name: str
    value: str
    note: str = ""
    is_bad: bool = False


def figure_grid(figures: Iterable[KeyFigure]) -> Grid:
    return Grid([figure[:3] for figure in figures], align="<><")


Block: TypeAlias = "str | Grid | Summary | None"


class Summary:
    """Paragraphs and tables in order. An empty block is left out, and another summary is spliced in."""

    def __init__(self, *blocks: Block) -> None:
        self.blocks = tuple(_flatten(blocks))

    def __str__(self) -> str:
        return "\n\n".join(block.text() if isinstance(block, Grid) else _fill(block) for block in self.blocks)

    def html(self) -> str:
        return "\n".join(
            block.html() if isinstance(block, Grid) else f"<p>{_escaped(block)}</p>" for block in self.blocks
        )


def _fill(paragraph: str) -> str:
    return textwrap.fill(printable(paragraph), WIDTH, break_long_words=False, break_on_hyphens=False)


def _flatten(blocks: Iterable[Block]) -> Iterable[str | Grid]:
    for block in blocks:
        if isinstance(block, Summary):
            yield from block.blocks
        elif block and (isinstance(block, str) or block.rows):
            yield block


def warned(summary: Summary, warnings: Iterable[str]) -> Summary:
    return Summary(summary, *(f"Warning: {warning}" for warning in warnings))


class Readable(ABC):
    """A result that prints as its `summary` and any `warnings`, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return str(warned(self.summary(), getattr(self, "warnings", ())))

    def _repr_html_(self) -> str:
        return warned(self.summary(), getattr(self, "warnings", ())).html()
