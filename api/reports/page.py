"""The page of every report: the answer first, then sections. It needs no script, font or other file."""

from base64 import b64encode
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bassopt.display.summary import Block, Summary, printable
from bassopt.reports.images import Chart, svg


@dataclass(frozen=True)
class Code:
    """Text to copy, such as a scenario."""

    text: str


class Section:
    """A heading over paragraphs, tables, charts and code. Charts in a row sit side by side where there is room."""

    def __init__(self, heading: str, *parts: "Block | Chart | Code") -> None:
        self.heading = heading
        self.parts = [part for part in parts if isinstance(part, Chart | Code) or Summary(part).blocks]

    def rendered(self) -> Iterator[dict[str, Any]]:
        for are_charts, run in groupby(self.parts, lambda part: isinstance(part, Chart)):
            images = []
            for part in run:
                if isinstance(part, Chart):
                    images.append((b64encode(svg(part.draw)).decode(), part.caption))
                else:
                    yield {"code": part.text} if isinstance(part, Code) else {"summary": Summary(part)}
            if are_charts:
                yield {"images": images}


def page(
    title: str,
    answer: Block,
    *sections: Section | None,
    headline: Mapping[str, str] | None = None,
    warnings: tuple[str, ...] = (),
) -> str:
    """A whole report. `headline` holds a few figures by name, to show large. Empty sections are left out."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(
        title=printable(title),
        answer=Summary(answer),
        headline=headline or {},
        warnings=[printable(warning) for warning in warnings],
        sections=[section for section in sections if section and section.parts],
    )
