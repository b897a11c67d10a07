"""The README and the manual: their Python runs, the README's commands work, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import bassopt as bo
from bassopt.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
@pytest.mark.usefixtures("few_runs")
def test_the_python_on_a_page_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert "bo" in names


@pytest.mark.usefixtures("unrendered")
def test_the_commands_in_the_readme_work(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    lines = [shlex.split(line, comments=True) for block in blocks(PAGES[0], "sh") for line in block.splitlines()]
    assert [main(words[1:]) for words in lines if words[0] == "bassopt"] == [0] * 3


@pytest.mark.usefixtures("unrendered")
def test_the_walk_from_sales_to_a_new_plan_goes_as_it_is_told(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))
    lines = [shlex.split(block) for block in blocks(ROOT / "docs" / "walkthrough.md", "sh")]
    assert [main(words[1:]) for words in lines] == [0] * 3
    old, new = bo.load("plan/plan.json"), bo.load("replan/plan.json")
    assert new.refit.factor == pytest.approx(0.8, abs=0.05)
    assert any("doesn't explain the sales" in warning for warning in new.warnings)
    columns = ["sales", "tv", "referrals"]
    assert (new.table()[columns].sum() < old.table()[3:][columns].sum()).all()


def test_every_page_and_every_example_is_listed():
    manual, examples = PAGES[0].read_text().partition("## Manual")[2], (ROOT / "examples" / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in manual] == []
    assert [script.name for script in (ROOT / "examples").glob("*.py") if f"({script.name})" not in examples] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
