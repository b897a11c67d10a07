"""The paper's problems, each solved and verified once."""

import math
from typing import NamedTuple

from bassopt.display.stages import stage
from bassopt.formulations.problem import Complete, Line, Market, Problem, Promotion, Segment, Spillover
from bassopt.results.plan import Plan
from bassopt.solving import solve, verify

BASS = Problem(market=Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01), horizon=math.inf)
LINE = BASS.replace(network=Line())
PER_CONTACT = BASS.replace(horizon=40, promotion=Promotion(cost="per-contact"))

GROUPS = BASS.replace(segments=(Segment("1", share=0.5), Segment("2", share=0.5, p0=0.02, q0=0.2, bp=0.02, bq=0.2)))
TARGETED = GROUPS.replace(promotion=Promotion(targeted=True))
SPILLOVER = TARGETED.replace(spillovers=(Spillover("1", "2", bp=0.02, bq=0.2),))
HALVES = TARGETED.replace(segments=(Segment("1", share=0.5), Segment("2", share=0.5)))

CUBE_ROOT = BASS.replace(promotion=Promotion(response="root", k=3))
FOURTH_ROOT = BASS.replace(promotion=Promotion(response="root", k=4))
LOG = BASS.replace(promotion=Promotion(response="log"))

SIZES, SIZES_SHOWN = (2, 3, 4, 6, 10, 20, 100), (3, 6, 20, 100)
HORIZONS = (0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 80, 100)


def complete(nodes: int, problem: Problem = BASS) -> Problem:
    return problem.replace(network=Complete(nodes))


def name_of(problem: Problem) -> str:
    network, promotion = problem.network, problem.promotion
    nodes = network.nodes if isinstance(network, Complete) else None
    groups = "two like halves" if problem.segments == HALVES.segments else "two groups"
    parts = (
        (True, "line" if isinstance(network, Line) else f"complete, {nodes} nodes" if nodes else "Bass"),
        (problem.segments, groups),
        (promotion.targeted, "targeted"),
        (problem.spillovers, "spillover"),
        (promotion.per_contact, "per contact"),
        (promotion.response != "sqrt", f"root of order {promotion.k:g}" if promotion.k else "log response"),
        (problem.horizon < math.inf, f"T = {problem.horizon:g}"),
    )
    return ", ".join(part for applies, part in parts if applies)


class Case(NamedTuple):
    """How far a plan's costates, from an NLP of this `form`, are from those of Pontryagin's `method`."""

    name: str
    form: str
    method: str
    costate_gap: float | None
    verified: bool


class Plans:
    """Each problem's plan, solved when it is first asked for."""

    def __init__(self) -> None:
        self.solved: dict[Problem, Plan] = {}
        self.cases: list[Case] = []

    def __call__(self, problem: Problem) -> Plan:
        if problem not in self.solved:
            with stage(f"problem {len(self.solved) + 1}"):
                self.solved[problem] = plan = solve(problem)
                found = verify(plan)
            assert plan.solver is not None
            self.cases.append(Case(name_of(problem), plan.solver.form, found.method, found.costate_gap, found.passed))
        return self.solved[problem]

    def gain(self, problem: Problem) -> float:
        plan = self(problem)
        return plan.profit / plan.baseline - 1
