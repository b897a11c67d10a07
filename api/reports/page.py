"""The page of every report: the answer first, then sections. It needs no script, font or other file."""

import re
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bassopt.display.summary import Block, KeyFigure, Summary, printable
from bassopt.reports.images import Chart, svg


@dataclass(frozen=True)
class Code:
    """Text to copy, such as a scenario."""

    text: str


class Section:
    """A heading over paragraphs, tables, charts and code. Charts in a row sit side by side where there is room.

    A section within a section is folded: its heading is a line to click on.
    """

    def __init__(self, heading: str, *parts: "Block | Chart | Code | Section") -> None:
        self.heading = heading
        self.parts = [part for part in parts if _has_content(part)]

    def rendered(self) -> Iterator[dict[str, Any]]:
        for are_charts, run in groupby(self.parts, lambda part: isinstance(part, Chart)):
            images = []
            for part in run:
                if isinstance(part, Chart):
                    images.append((b64encode(svg(part.draw)).decode(), part.caption))
                elif isinstance(part, Section):
                    yield {"folded": part}
                else:
                    yield {"code": part.text} if isinstance(part, Code) else {"summary": Summary(part)}
            if are_charts:
                yield {"images": images}


def _has_content(part: "Block | Chart | Code | Section") -> bool:
    return bool(part.parts if isinstance(part, Section) else isinstance(part, Chart | Code) or Summary(part).blocks)


def _whole_dates(text: str) -> str:
    """The text as HTML, in which no line breaks at the hyphen of a date."""
    return re.sub(r"\d{4}-\d\d-\d\d", r"<time>\g<0></time>", escape(text))


def page(
    title: str,
    answer: Block,
    *sections: Section | None,
    subject: str = "",
    headline: Mapping[str, str] | Sequence[KeyFigure] = (),
    warnings: Sequence[str] = (),
    cautions: Sequence[str] = (),
) -> str:
    """A whole report. Empty sections are left out.

    The `subject`, such as the scenario's name, goes under the title. Then come the `warnings`, the answer, the few
    figures of the `headline`, and the lesser warnings, which are the `cautions`.
    """
    figures = [KeyFigure(*pair) for pair in headline.items()] if isinstance(headline, Mapping) else headline
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["whole_dates"] = _whole_dates
    return templates.get_template("page.html").render(
        title=printable(title),
        answer=Summary(answer),
        subject=printable(subject),
        headline=[x._replace(value=printable(x.value), note=printable(x.note)) for x in figures],
        cautions=[printable(caution) for caution in cautions],
        warnings=[printable(warning) for warning in warnings],
        sections=[section for section in sections if section and section.parts],
    )
