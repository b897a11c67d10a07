"""The paper's 14 figures, in its order, with the numbers that it prints for each."""

from dataclasses import dataclass
from functools import partial

from bassopt.display.axes import Draw
from bassopt.formulations.problem import Problem
from bassopt.paper import cases, panels
from bassopt.paper.cases import BASS, Plans, complete


@dataclass(frozen=True)
class Printed:
    """A relative gain as the paper prints it, such as "8.5%" or "above 800%", and as it is computed here."""

    what: str
    printed: str
    gain: float

    @property
    def agrees(self) -> bool:
        """Whether ours rounds to the printed figure."""
        figure = self.printed.removesuffix("%")
        if figure.startswith("above "):
            return 100 * self.gain > float(figure.removeprefix("above "))
        return f"{100 * self.gain:.{len(figure.partition('.')[2])}f}" == figure


@dataclass(frozen=True)
class Figure:
    title: str
    panels: tuple[Draw, ...]
    printed: tuple[Printed, ...] = ()
    note: str = ""


def figures(plans: Plans) -> list[Figure]:
    by_size = (Printed(f"{M} nodes", text, plans.gain(complete(M))) for M, text in ((2, "14%"), (100, "8.6%")))
    return [
        _plain(plans, "A complete network of 3 nodes", complete(3), "12%", 100),
        _sizes(plans, "Complete networks by size", BASS, *by_size),
        _plain(plans, "The infinite complete network", BASS, "8.5%", 60),
        _plain(plans, "A horizon of 20", BASS.replace(horizon=20), "118%", 20),
        _innovation(plans),
        _horizons(plans),
        _plain(plans, "The infinite line", cases.LINE, "12%", 80),
        _plain(plans, "Two groups, one promotion", cases.GROUPS, "6.2%", 40),
        _groups(plans, "Two groups, targeted", cases.TARGETED, "6.3%"),
        _groups(plans, "Two groups, with a spillover", cases.SPILLOVER, "8.5%"),
        _responses(plans),
        _sizes(plans, "Complete networks, cube-root response", cases.CUBE_ROOT),
        _sizes(plans, "Complete networks, logarithmic response", cases.LOG),
        _per_contact(plans),
    ]


def _levels(plans: Plans, problem: Problem, title: str, end: float, group: str = "") -> Draw:
    return partial(panels.levels, plan=plans(problem), title=title, end=end, group=group)


def _adoption(plans: Plans, problem: Problem, end: float) -> Draw:
    return partial(panels.adoption, plan=plans(problem), title="B. Adoption", end=end)


def _plain(plans: Plans, title: str, problem: Problem, printed: str, end: float) -> Figure:
    drawn = (_levels(plans, problem, "A. Promotion", end), _adoption(plans, problem, end))
    return Figure(title, drawn, (Printed(title, printed, plans.gain(problem)),))


def _groups(plans: Plans, title: str, problem: Problem, printed: str) -> Figure:
    drawn = (_levels(plans, problem, f"A{group}. Group {group}", 40, group) for group in "12")
    return Figure(title, (*drawn, _adoption(plans, problem, 40)), (Printed(title, printed, plans.gain(problem)),))


def _sizes(plans: Plans, title: str, problem: Problem, *printed: Printed) -> Figure:
    shown = zip("ABCD", cases.SIZES_SHOWN, strict=True)
    drawn = [_levels(plans, complete(M, problem), f"{letter}. {M} nodes", 60) for letter, M in shown]
    gains = [plans.gain(complete(M, problem)) for M in cases.SIZES]
    gain = partial(panels.curves, x=cases.SIZES, lines={"": gains}, title="E. Gain", labels=("$M$", panels.GAIN))
    note = "The paper's text gives the sizes of panels B and D of Figure 2; the other sizes are our choice."
    return Figure(title, (*drawn, gain), printed, note)


def _innovation(plans: Plans) -> Figure:
    rates = {"A": 0.01, "B": 0.03}
    drawn = (_levels(plans, BASS.assign({"market.p0": p0}), f"{key}. $p_0$ = {p0}", 40) for key, p0 in rates.items())
    return Figure("Two shapes of the total spend", tuple(drawn))


def _horizons(plans: Plans) -> Figure:
    problems = [BASS.replace(horizon=horizon) for horizon in cases.HORIZONS]
    gains = [plans.gain(problem) for problem in problems]
    extra = [plans(problem).profit - plans(problem).baseline for problem in problems]
    against = partial(panels.curves, x=cases.HORIZONS)
    drawn = (
        partial(against, lines={"": gains}, title="A. Relative gain", labels=("$T$", panels.GAIN)),
        partial(against, lines={"": extra}, title="B. Extra profit", labels=("$T$", r"$\Delta\Pi$")),
    )
    printed = (Printed("The best short horizon", "above 800%", max(gains)), Printed("A long horizon", "8%", gains[-1]))
    return Figure("The gain by horizon", drawn, printed, f"Our long horizon is {cases.HORIZONS[-1]}.")


def _responses(plans: Plans) -> Figure:
    responses = (
        ("A", "Square root", BASS, ""),
        ("B", "Cube root", cases.CUBE_ROOT, "8.5%"),
        ("C", "Fourth root", cases.FOURTH_ROOT, "8.8%"),
        ("D", "Logarithm", cases.LOG, "6.0%"),
    )
    drawn = (_levels(plans, problem, f"{letter}. {name}", 40) for letter, name, problem, _ in responses)
    printed = (Printed(name, text, plans.gain(problem)) for _, name, problem, text in responses if text)
    return Figure("Other responses to spend", tuple(drawn), tuple(printed))


def _per_contact(plans: Plans) -> Figure:
    plan, end = plans(cases.PER_CONTACT), cases.PER_CONTACT.horizon
    drawn = (
        partial(panels.level, plan=plan, title="A. Level per non-adopter", end=end, kind="p"),
        partial(panels.level, plan=plan, title="B. Level per contact", end=end, kind="q"),
        partial(panels.spend, plan=plan, title="C. Spend", end=end),
    )
    note = f"The paper describes a surge at the horizon, but doesn't state one for this figure. Ours is {end:g}."
    return Figure("Per-contact cost", drawn, note=note)
