"""Fibich and Golan's paper, recomputed: every figure, beside the numbers that it prints."""

from dataclasses import asdict, dataclass
from typing import Any

from bassopt.display import words
from bassopt.display.summary import Grid, Summary
from bassopt.paper.cases import Case, Plans
from bassopt.paper.differences import differences
from bassopt.paper.figures import Figure, Printed, figures
from bassopt.paper.uniform import Halves
from bassopt.solvers.progress import report

SOURCE = 'Gadi Fibich and Amit Golan, "Optimal promotions of new products on networks" (arXiv 2504.06967)'
PARAMETERS = (
    "Unless a figure says otherwise, p0 = bp = 0.01, q0 = bq = 0.1, the margin is 1,000, the discount rate is 0.01 "
    "and the horizon is infinite."
)
HEADER = ("Gain in profit", "Printed", "Ours", "")
GAPS = (
    "Each plan's costates are held against those of Pontryagin's method. In the full form they are IPOPT's own "
    "multipliers, and in the corrected form the network's adjoint. The gap is relative to the largest costate."
)
HALVES = (
    "The paper proves that on the infinite complete network, a promotion that treats two identical halves differently "
    "earns less than the uniform one with the same mean effort."
)


@dataclass(frozen=True)
class Reproduction:
    figures: dict[int, Figure]
    halves: Halves
    differences: dict[str, str]
    solved: int
    unverified: int
    cases: tuple[Case, ...] = ()

    @property
    def printed(self) -> list[tuple[int, Printed]]:
        return [(number, printed) for number, figure in self.figures.items() for printed in figure.printed]

    def answer(self) -> str:
        agreeing = sum(printed.agrees for _, printed in self.printed)
        checked = f"of which {self.unverified} FAILED verification" if self.unverified else "all verified"
        return (
            f"All {len(self.figures)} figures of {SOURCE} were recomputed, from {self.solved} plans, {checked}. "
            f"The paper prints {len(self.printed)} gains in profit, and {agreeing} of them agree with ours "
            "to the digits printed."
        )

    def gains(self) -> Grid:
        rows = [_beside(printed, f"Figure {number}. ") for number, printed in self.printed]
        return Grid(rows, HEADER, "<>><")

    def gaps(self) -> Grid:
        rows = [(*case[:3], "" if case.costate_gap is None else words.gap(case.costate_gap)) for case in self.cases]
        return Grid(rows, ("Case", "Form", "Checked by", "Costate gap"), "<<<>")

    def explained(self) -> Summary:
        return Summary(*(f"{place}. {text}" for place, text in self.differences.items()))

    def summary(self) -> Summary:
        return Summary(self.answer(), self.gains(), self.explained(), HALVES, self.halves.summary(), GAPS, self.gaps())

    def as_dict(self) -> dict[str, Any]:
        rows = [{"figure": number, **asdict(printed), "agrees": printed.agrees} for number, printed in self.printed]
        counts = {"solved": self.solved, "unverified": self.unverified, "cases": [x._asdict() for x in self.cases]}
        return {"rows": rows, **counts, "differences": self.differences, "halves": asdict(self.halves)}

    def files(self) -> dict[str, str | bytes]:
        from bassopt.reports import png

        files: dict[str, str | bytes] = {"report.html": self.report()}
        for number, figure in self.figures.items():
            report(f"drawing figure {number}")
            files[f"figure-{number:02}.png"] = png(*figure.panels, columns=2 if len(figure.panels) == 4 else 3)
        return files | {"non-uniform.png": png(self.halves.chart())}

    def report(self) -> str:
        from bassopt.reports import Chart, Code, Section, page, reproduction_from

        def section(number: int, figure: Figure) -> Section:
            beside = Grid([_beside(one) for one in figure.printed], HEADER, "<>><")
            charts = (Chart(panel) for panel in figure.panels)
            return Section(f"Figure {number}. {figure.title}", *charts, beside, figure.note)

        return page(
            "The paper, recomputed",
            Summary(self.answer(), PARAMETERS),
            Section("Printed and recomputed", self.gains()),
            Section("Where they differ", self.explained()),
            *(section(number, figure) for number, figure in self.figures.items()),
            Section("Non-uniform promotions earn less", HALVES, self.halves.summary(), Chart(self.halves.chart())),
            Section("Multipliers against costates", GAPS, self.gaps()),
            reproduction_from(Code("bassopt paper --out paper")),
        )


def _beside(printed: Printed, prefix: str = "") -> tuple[str, ...]:
    return prefix + printed.what, printed.printed, f"{printed.gain:.2%}", "agrees" if printed.agrees else "differs"


def reproduce() -> Reproduction:
    plans = Plans()
    found = dict(enumerate(figures(plans), 1)), Halves.computed(plans), differences(plans)
    unverified = sum(not case.verified for case in plans.cases)
    return Reproduction(*found, solved=len(plans.solved), unverified=unverified, cases=tuple(plans.cases))
