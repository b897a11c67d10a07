"""The paper's reproduction, with its sweeps over sizes and horizons cut short."""

import json
import re
import sys

import pytest
from matplotlib.figure import Figure
from support import EXPECTED

from bassopt import paper, reports
from bassopt.cli import main
from bassopt.paper import cases
from bassopt.paper.figures import Printed


@pytest.fixture(scope="module")
def reproduction():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cases, "SIZES", (2, 3))
        patch.setattr(cases, "SIZES_SHOWN", (2, 3, 2, 3))
        patch.setattr(cases, "HORIZONS", (3, 20))
        patch.setattr(cases, "PER_CONTACT", cases.PER_CONTACT.replace(horizon=5))
        return paper.reproduce()


def test_the_gains_are_the_converged_ones(reproduction, monkeypatch, capsys):
    monkeypatch.setattr(paper, "reproduce", lambda: reproduction)
    assert main(["paper", "--json"]) == 0
    rows = {row["figure"]: row for row in json.loads(capsys.readouterr().out)["rows"]}
    names = {1: "complete-3", 2: "complete-100", 3: "infinite", 4: "infinite-T20", 7: "line", 11: "log"}
    for figure, name in (names | {8: "groups-uniform", 9: "groups-targeted", 10: "groups-spillover"}).items():
        expected = EXPECTED[f"paper-{name}"]
        assert rows[figure]["gain"] == pytest.approx(expected["profit"] / expected["baseline"] - 1, abs=1e-5)
        assert rows[figure]["agrees"] == (figure in names and figure != 7)


def test_the_lead_says_how_many_gains_agree(reproduction):
    assert "The paper prints 14 gains in profit, and 8 of them agree with ours" in reproduction.answer()


def test_agreement_is_to_the_printed_digits():
    figures = [("12%", 0.1185), ("12.0%", 0.1185), ("above 800%", 8.4), ("above 800%", 7.9)]
    assert [Printed("", *figure).agrees for figure in figures] == [True, False, True, False]


def test_the_evidence_supports_each_correction(reproduction):
    factor, curvature = (
        text for place, text in reproduction.differences.items() if place.startswith(("Adv", "The st"))
    )
    optimum, corrected, printed = map(float, re.findall(r"\d+\.\d+", factor))
    assert corrected == pytest.approx(optimum, rel=1e-3) and printed < optimum / 2
    corrected, computed = map(float, re.findall(r"\d+\.\d+", curvature))
    assert corrected == pytest.approx(computed, rel=0.02)


def test_non_uniform_promotions_earn_less(reproduction):
    halves = reproduction.halves
    assert halves.free == pytest.approx(halves.uniform, rel=1e-7) and halves.one_half < halves.uniform - 1
    for profits in halves.tilted.values():
        assert profits[0] == pytest.approx(halves.uniform, rel=1e-7)
        assert profits == sorted(set(profits), reverse=True)


def test_each_figure_is_an_image_and_a_section_of_the_page(reproduction, monkeypatch):
    def drawn(panel):
        panel(ax := Figure().subplots())
        assert ax.lines
        return b""

    # Every panel is drawn, and none is rendered: other tests do that, and it would take most of the time here.
    monkeypatch.setattr(sys.modules["bassopt.reports.page"], "svg", drawn)
    monkeypatch.setattr(reports, "png", lambda *panels, **_: panels)
    files = reproduction.files()
    assert [name for name in files if name.startswith("figure")] == [f"figure-{n:02}.png" for n in range(1, 15)]
    page = files.pop("report.html")
    assert len(re.findall(r"<h2>Figure \d+", page)) == 14 and page.count("<img") == sum(map(len, files.values()))
