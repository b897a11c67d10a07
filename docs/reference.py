"""Writes reference.md, beside this file, from the public docstrings. `make reference` runs it.

A class shows the methods and properties that tests/public.json pins.
"""

import inspect
import json
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import bassopt as bo
from bassopt.formulations.problem.table import Table
from bassopt.nlp.exports.casadi_model import CasadiModel

PAGE = Path(__file__).with_suffix(".md")
PINNED = json.loads((PAGE.parents[1] / "tests" / "public.json").read_text())["attributes"]
INTRODUCTION = """# API reference

Everything here is reached as `bassopt.NAME`, except `CasadiModel`, which `to_casadi` returns. [Python](python.md) is a
tour, and [Scenario files](scenario.md) has the same tables as TOML. Problems and results are immutable.
`make reference` writes this page from the docstrings."""


class Entry(NamedTuple):
    """A public `name`, its `docstring`, and its `parameters` if users call it."""

    name: str
    docstring: str
    parameters: list[inspect.Parameter] | None
    members: tuple["Entry", ...] = ()

    @property
    def text(self) -> str:
        return re.split(r"\n\nArgs:\n", self.docstring)[0]

    @property
    def arguments(self) -> dict[str, str]:
        """What the docstring says of each, under "Args:"."""
        listed = self.docstring.partition("\n\nArgs:\n")[2]
        return {
            name: " ".join(text.split()) for name, text in re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", listed, re.M)
        }


def entry_of(name: str, value: Any, pinned: str = "") -> Entry:
    is_called = inspect.isfunction(value) or (inspect.isclass(value) and issubclass(value, Table))
    parameters = [x for x in inspect.signature(value).parameters.values() if x.name != "self"] if is_called else None
    found = {member: inspect.getattr_static(value, member, None) for member in sorted(pinned.split())}
    members = (
        entry_of(f"{name}.{member}", held)
        for member, held in found.items()
        if inspect.isfunction(held) or isinstance(held, property | cached_property)
    )
    # Some results only add printing to a solver's own class, which describes their fields.
    owners = value, *(base for base in getattr(value, "__bases__", ()) if base.__name__ == f"{name}Result")
    return Entry(name, "\n\n".join(inspect.cleandoc(x.__doc__ or "") for x in owners), parameters, tuple(members))


def section_of(value: Any) -> str:
    if not inspect.isclass(value):
        return "Verbs"
    return "The problem" if issubclass(value, Table) else "Errors" if issubclass(value, Exception) else "Results"


def sections() -> dict[str, list[Entry]]:
    found: dict[str, list[Entry]] = {"Verbs": [], "The problem": [], "Results": [], "Errors": []}
    for name in bo.__all__:
        found[section_of(value := getattr(bo, name))].append(entry_of(name, value, PINNED.get(name, "")))
    found["Results"].append(entry_of("CasadiModel", CasadiModel, PINNED["to_casadi()"]))
    return found | {"Math": [entry_of(f"math.{name}", getattr(bo.math, name)) for name in bo.math.__all__]}


def call(entry: Entry) -> str:
    """The name, and its signature without the annotations."""
    if entry.parameters is None:
        return entry.name
    signature = inspect.Signature([x.replace(annotation=x.empty) for x in entry.parameters])
    return entry.name + str(signature).replace("<factory>", "...")


def blocks(entry: Entry) -> Iterator[str]:
    yield f"### {entry.name}"
    if entry.parameters is not None:
        yield f"`{call(entry)}`"
    yield entry.text
    if entry.arguments:
        yield table("Argument", entry.arguments)
    if entry.members:
        yield table("Member", {call(x).partition(".")[2]: in_one_cell(x) for x in entry.members})


def in_one_cell(entry: Entry) -> str:
    return " ".join([*entry.text.split(), *(f"`{name}`: {text}" for name, text in entry.arguments.items())])


def table(heading: str, rows: dict[str, str]) -> str:
    cells = (f"| `{name}` | " + text.replace("|", r"\|") + " |" for name, text in rows.items())
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *cells])


def page() -> str:
    parts = [INTRODUCTION]
    for title, entries in sections().items():
        links = (f"[{x.name}](#{x.name.lower().replace('.', '')})" for x in entries)
        parts += [f"## {title}", " · ".join(links), *(block for entry in entries for block in blocks(entry))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
