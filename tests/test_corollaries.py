"""The paper's corollaries, on the plans that collocation finds without knowing them."""

import math

import numpy as np
import pytest
from support import MARKET, problem

import bassopt as bo

T = np.linspace(0.5, 20, 40)


def worth(plan, t, state=0):
    """Ψ exp(θ t) + γ: what one more adopter is worth at the time."""
    return plan.costate(t)[..., state] * np.exp(0.01 * t) + 1000


@pytest.mark.parametrize("network", [bo.Complete(), bo.Complete(5), bo.Line(), bo.Ring(6)])
def test_at_the_horizon_the_plan_is_myopic_and_still_spends(network):
    plan = bo.solve(problem(network=network))
    (waiting,), (exposed,) = plan.course.exposure(20.0)
    assert plan.level(20) == pytest.approx({"p": (5 * waiting) ** 2, "q": (50 * exposed) ** 2}, rel=1e-3)
    assert plan.adoption(20) < 1 and min(plan.level(20).values()) > 0


@pytest.mark.parametrize("network", [bo.Complete(), bo.Line()])
def test_on_an_infinite_horizon_all_adopt_and_the_spend_vanishes(network):
    plan = bo.solve(problem(math.inf, network=network))
    assert plan.level(0)["q"] == pytest.approx(0, abs=1e-6)
    assert plan.adoption(150) == pytest.approx(1, abs=1e-4)
    assert sum(plan.level(150).values()) < 1e-8


@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_levels_on_the_infinite_complete_network_under_a_root(k):
    plan = bo.solve(problem(promotion=bo.Promotion(response="root", k=k)))
    f, level = plan.adoption(T), plan.level(T)
    assert level["p"] == pytest.approx((0.01 * (1 - f) * worth(plan, T) / k) ** (k / (k - 1)), abs=2e-3)
    assert level["q"] == pytest.approx((10 * f) ** (k / (k - 1)) * level["p"], abs=3e-3)


def test_the_levels_under_the_log_response_are_zero_for_a_while():
    plan = bo.solve(problem(promotion=bo.Promotion(response="log")))
    f, level = plan.adoption(T), plan.level(T)
    assert level["p"] == pytest.approx(np.maximum(0.01 * (1 - f) * worth(plan, T) - 1, 0), abs=5e-3)
    assert level["q"] == pytest.approx(np.maximum(0.1 * (1 - f) * f * worth(plan, T) - 1, 0), abs=5e-3)
    assert level["p"][-1] == 0 < level["p"][0]


def test_advertising_first_falls_and_word_of_mouth_rises_from_zero():
    plan, step = bo.solve(problem()), 0.01
    start, next_ = plan.level(0), plan.level(step)
    assert 0 < next_["p"] < start["p"]
    assert sum(next_.values()) < sum(start.values())
    # The paper prints this second derivative without the factor f'(0)².
    assert 2 * next_["q"] / step**2 == pytest.approx(2 * 10**2 * start["p"] * plan.sales(0) ** 2, rel=0.02)


def test_word_of_mouth_overtakes_advertising_where_bq_f_passes_bp():
    plan = bo.solve(problem())
    assert ((plan.level(T)["q"] > plan.level(T)["p"]) == (plan.adoption(T) > 0.1)).all()
    weak = bo.solve(problem(market=MARKET.replace(bq=0.009)))
    assert (weak.level(T)["q"] < weak.level(T)["p"]).all()


def test_the_levels_on_a_finite_complete_network():
    """The paper prints the first sum without its factor n."""
    plan, n = bo.solve(problem(network=bo.Complete(5))), np.arange(1, 6)
    s, psi = plan.state(T), plan.costate(T) * np.exp(0.01 * T)[:, None]
    by_p = 1000 * s[:, 0] - (psi * n * s).sum(axis=1)
    by_q = 1000 * (s[:, 0] - s[:, 1]) - (psi[:, :-1] * (n * (5 - n) / 4)[:-1] * -np.diff(s)).sum(axis=1)
    assert plan.level(T)["p"] == pytest.approx((0.005 * by_p) ** 2, abs=5e-3)
    assert plan.level(T)["q"] == pytest.approx((0.05 * by_q) ** 2, abs=5e-3)


def test_the_levels_on_the_line():
    plan = bo.solve(problem(network=bo.Line()))
    (f, y), of_y = plan.state(T).T, worth(plan, T, 1) - 1000
    assert plan.level(T)["p"] == pytest.approx((0.005 * (worth(plan, T) * (1 - f) + of_y)) ** 2, abs=5e-3)
    assert plan.level(T)["q"] == pytest.approx((0.05 * worth(plan, T) * (1 - f) * (1 - np.exp(-y))) ** 2, abs=5e-3)


def test_per_contact_levels_are_proportional_and_surge_at_the_end():
    plan = bo.solve(problem(40, promotion=bo.Promotion(cost="per-contact")))
    level = plan.level(2 * T)
    assert level["p"] == pytest.approx((0.005 * worth(plan, 2 * T)) ** 2, rel=5e-3)
    assert level["q"] == pytest.approx(100 * level["p"], rel=5e-3)
    assert level["p"][-1] == pytest.approx(25, rel=1e-3)


def test_equal_halves_get_the_uniform_promotion():
    halves = [bo.Segment(name, share=0.5) for name in "ab"]
    targeted, uniform = bo.solve(problem(segments=halves, promotion=bo.Promotion(targeted=True))), bo.solve(problem())
    assert targeted.profit == pytest.approx(uniform.profit, rel=1e-9)
    for name in "ab":
        assert targeted.level(T)[f"q:{name}"] == pytest.approx(uniform.level(T)["q"], abs=2e-3)
