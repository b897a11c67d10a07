"""A response that states only itself and its inverse serves both methods."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from support import problem

import bassopt as bo
from bassopt.formulations.campaign.responses import Response, Root
from bassopt.formulations.problem import promotion
from bassopt.solvers.pontryagin.hamiltonian import Bounds, maximize


@dataclass(frozen=True)
class ShiftedRoot(Response):
    """`u = sqrt(1 + s) - 1`, whose level `2u + u²` has the slope `2 + 2u`."""

    first_yield = 0.5

    def forward(self, level, ops):
        return level / (1 + ops.sqrt(1 + level))

    def inverse(self, effort, ops):
        return effort * (2 + effort)


@dataclass(frozen=True)
class PlainCubeRoot(Response):
    first_yield = math.inf

    def forward(self, level, ops):
        return ops.power(level, 1 / 3)

    def inverse(self, effort, ops):
        return effort**3


def test_slopes_and_the_maximizer_match_the_closed_forms():
    effort, shifted, plain, root = np.array([1e-9, 0.3, 7.0, 1e12]), ShiftedRoot(), PlainCubeRoot(), Root(3)
    assert plain.slope(effort) == pytest.approx(root.slope(effort), rel=1e-14)
    assert plain.curvature(effort) == pytest.approx(root.curvature(effort), rel=1e-4)
    assert plain.effort_at(root.slope(effort)) == pytest.approx(effort, rel=1e-14)
    assert shifted.effort_at(np.array([-1, 0, 2, 3, 1e9])) == pytest.approx([0, 0, 0, 0.5, 5e8 - 1], rel=1e-14, abs=0)


def test_a_root_without_its_closed_forms_has_the_same_maximum_under_a_cap():
    t, capped = np.linspace(0.1, 9.9, 20), problem(10, constraints=[bo.SpendRate("cap", max=2.2)])
    gain, cost = np.column_stack([10 - t, t / 5]), np.exp(-0.01 * t)[:, None] * np.ones(2)
    given = gain, cost, np.ones(gain.shape), Bounds.at(capped, capped.limits, t, t)
    (effort, price), (closed_effort, closed_price) = maximize(PlainCubeRoot(), *given), maximize(Root(3), *given)
    assert effort == pytest.approx(closed_effort, rel=1e-10) and price == pytest.approx(closed_price, rel=1e-10)
    assert 0 < np.count_nonzero(price) < len(t)


def test_a_root_without_its_closed_forms_gives_the_same_plan(monkeypatch):
    limits = [bo.Budget("total", max=20)]
    closed = bo.solve(problem(10, promotion=bo.Promotion(response="root", k=3), constraints=limits), method="shooting")
    monkeypatch.setattr(promotion, "response_named", lambda *_: PlainCubeRoot())
    plain = bo.solve(problem(10, constraints=limits), method="forward-backward")
    assert plain.profit == pytest.approx(closed.profit, rel=1e-8)
    for name, limit in closed.constraints.items():
        assert limit.binding
        assert plain.constraints[name].shadow_price == pytest.approx(limit.shadow_price, rel=1e-4)


def test_both_methods_agree_on_a_new_response(monkeypatch):
    monkeypatch.setattr(promotion, "response_named", lambda *_: ShiftedRoot())
    plan = bo.solve(problem(constraints=[bo.Budget("total", max=40)]))
    verification = bo.verify(plan)
    assert verification.passed and "search: costates" in [check.name for check in verification.checks]
    assert plan.level(19.0)["p"] == 0 < plan.level(0.0)["p"]
