"""The table of reference cases, through collocation on each back end. The Pontryagin tests run it through theirs."""

import pytest
from support import BACKENDS, EXPECTED, case

import bassopt as bo


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", EXPECTED)
def test_reference_case(name, backend):
    expected, plan = EXPECTED[name], bo.solve(case(name), backend=backend)
    assert plan.profit == pytest.approx(expected["profit"], rel=1e-7)
    assert plan.baseline == pytest.approx(expected["baseline"], rel=1e-7, abs=1e-12)
    for constraint, price in expected.get("shadow_prices", {}).items():
        assert plan.constraints[constraint].shadow_price == pytest.approx(price, rel=2e-4, abs=1e-8)
    verification = bo.verify(plan)
    assert verification.passed, verification
    assert 0 < verification.costate_gap < 1e-4
