"""The sweeps that bring a guess to the optimum, held against IPOPT working alone."""

import numpy as np
import pytest
from support import BACKENDS, case, problem

import bassopt as bo
from bassopt.solvers.collocation import attempts, solving
from bassopt.solvers.collocation.anderson import Anderson
from bassopt.solvers.collocation.response import Responder

T = np.linspace(0.1, 19.9, 21)
CASES = ["paper-infinite-T20", "limit-windows", "limit-rate", "limit-target", "limit-capacity", "limit-segment"]


def assert_same(plan, other):
    assert plan.profit == pytest.approx(other.profit, rel=1e-8)
    assert plan.costate(T) == pytest.approx(other.costate(T), abs=0.1)
    for key, result in other.constraints.items():
        assert plan.constraints[key].shadow_price == pytest.approx(result.shadow_price, rel=5e-4)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("condensed", [False, True], ids=["full", "condensed"])
@pytest.mark.parametrize("name", [*CASES, "limit-periods", "paper-log"])
def test_ipopt_alone_finds_the_same_optimum_prices_and_costates(name, condensed, backend, monkeypatch):
    swept = bo.solve(case(name))
    monkeypatch.setattr(Responder, "of", lambda transcription: None)
    monkeypatch.setattr(solving, "_suits_full_form", lambda system: not condensed)
    assert_same(bo.solve(case(name), backend=backend), swept)


@pytest.mark.parametrize("network", [bo.Complete(), bo.Complete(30)], ids=["full", "condensed"])
def test_ipopt_moves_on_from_a_point_that_is_wrongly_called_settled(network, monkeypatch):
    right = bo.solve(problem(network=network))
    monkeypatch.setattr(attempts, "SETTLED", 1e-2)
    monkeypatch.setattr(attempts, "is_optimal", lambda point, strictly: True)
    assert_same(bo.solve(problem(network=network)), right)


def iterate(answer, start, sweeps):
    anderson, point = Anderson(), np.array(start)
    for _ in range(sweeps):
        point = point + anderson.step(point, answer(point) - point, np.ones(len(point)))
    return point


def test_the_acceleration_tames_an_iteration_that_overshoots():
    assert iterate(lambda x: 4 - np.array([3.0, 1.0, 0.0]) * x, [0.0, 0.0, 0.0], 12) == pytest.approx([1, 2, 4])


def test_the_acceleration_leaves_a_minimum_that_is_a_fixed_point_too():
    assert iterate(lambda x: x + 0.5 * np.sin(x), [0.01], 8) > 0.1
