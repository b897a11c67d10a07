"""The API reference is current, and the docstrings behind it explain every argument."""

import re
import runpy
from pathlib import Path

import pytest

REFERENCE = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "reference.py"))
ENTRIES = [
    each for entries in REFERENCE["sections"]().values() for entry in entries for each in (entry, *entry.members)
]
# So few arguments may be explained in a sentence. More need a list.
MOST_IN_PROSE = 3


def test_the_page_is_current():
    assert REFERENCE["PAGE"].read_text(encoding="utf-8") == REFERENCE["page"](), "run `make reference`"


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_a_docstring_explains_each_argument(entry):
    names = [parameter.name for parameter in entry.parameters or ()]
    assert entry.text
    assert not re.search(r"\nArgs:\n.*\n\n", entry.docstring, re.DOTALL), "the page leaves out what follows the list"
    if other := re.search(r"The keywords are those of `(\w+)`", entry.text):
        explained = next(each.arguments for each in ENTRIES if each.name == other[1])
        names = [name for name in names if name not in explained]
    if entry.arguments or len(names) > MOST_IN_PROSE:
        assert sorted(entry.arguments) == sorted(names)
    else:
        assert set(names) <= set(re.findall(r"`(\w+)`", entry.text))
