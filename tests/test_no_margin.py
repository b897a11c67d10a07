"""With a margin of 0, nothing but the targets tells the scale of money."""

from dataclasses import replace

import pytest
from support import MARKET, problem

import bassopt as bo
from bassopt.solvers.pontryagin import follow


def cheapest(is_named, unit=1.0, least=0.6):
    """The plan for a target, where the paper's unit of money is so many of these."""
    bp, bq = 0.01 / unit**0.5, 0.1 / unit**0.5
    market = MARKET.replace(margin=0, bp=None if is_named else bp, bq=None if is_named else bq)
    channels = [bo.Channel("tv", bp=bp, half_life=2), bo.Channel("talk", bq=bq)] * is_named
    return bo.solve(problem(market=market, channels=channels, constraints=[bo.Adoption("reach", min=least, at=10)]))


@pytest.mark.parametrize("is_named", [False, True])
def test_the_unit_of_money_changes_nothing(is_named):
    assert cheapest(is_named, 1e8).profit == pytest.approx(1e8 * cheapest(is_named).profit, rel=1e-6)


@pytest.mark.parametrize("is_named", [False, True])
def test_a_plan_that_overshoots_fails_verification_however_little_it_spends(is_named):
    best, dearer = cheapest(is_named, 1e-12), cheapest(is_named, 1e-12, least=0.61)
    course = follow(best.problem, dearer.schedule)
    wrong = dearer.amended(course=course, idle=replace(dearer.idle, problem=best.problem))
    assert bo.verify(best).passed
    assert "no better optimum" in {check.name for check in bo.verify(wrong).checks if not check.passed}
