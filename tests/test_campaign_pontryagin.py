"""General campaigns by forward-backward sweeps and by shooting: against closed forms, collocation and each other."""

import dataclasses
import math
import subprocess
import sys

import numpy as np
import pytest
from support import EXPECTED, case

import bassopt as bo
from bassopt.solvers.pontryagin.following import general_system_of
from bassopt.solvers.pontryagin.general import shooting
from bassopt.solvers.pontryagin.general.ascent import Ascent
from bassopt.solvers.pontryagin.general.quadratic import Program
from bassopt.solvers.pontryagin.general.search import first_run, guesses, sketches

METHODS = ("forward-backward", "shooting")
MARKET = bo.Market(p0=0.001, q0=0.08, margin=120, discount=0.008, size=2e6)
NO_MARKET = bo.Market(p0=0, q0=0, bp=0, bq=0, margin=0, discount=0)
TV = bo.Channel("tv", bp=0.004, response="hill", scale=4e5, half_life=1.5)
SEARCH = bo.Channel("search", bp=0.0015, response="logistic", scale=1e5)
CREATORS = bo.Channel("creators", bq=0.01, scale=1e5)
MONTHLY = bo.Promotion(until=6, periods=6)


def launch(*constraints, **changes):
    keys = {"market": MARKET, "horizon": 24, "channels": [TV, SEARCH], "constraints": constraints}
    return bo.Problem(**keys | changes)


CAMPAIGNS = {
    "ramp": lambda: launch(
        bo.Budget("total", max=3e6),
        bo.Ramp("smooth", min=-4000, channels="tv"),
        bo.SpendRate("cap", max=1.2e5, channels="search"),
        promotion=MONTHLY,
    ),
    "rate and target": lambda: launch(
        bo.SpendRate("cap", max=3e5, channels="tv"), bo.Adoption("target", min=0.19, at=24), channels=[TV, CREATORS]
    ),
    "price and subscriptions": lambda: launch(
        bo.Budget("break", max=0, during=(2, 3)),
        market=bo.Market(p0=0.001, q0=0.08, discount=0.008, size=2e6, recurring=4, churn=0.05),
        price=bo.Price(base=300, unit_cost=180, elasticity=2, max=310),
        promotion=MONTHLY,
    ),
    "rate with a coupon": lambda: launch(
        bo.SpendRate("cap", max=2e5), channels=[CREATORS, bo.Channel("coupon", bp=0.002, scale=10, cost="per-sale")]
    ),
    "adopters": lambda: launch(bo.Budget("quarterly", max=1e6, every=3), objective="adopters", promotion=MONTHLY),
}


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_both_methods_find_the_plan_and_the_prices_of_collocation(name):
    problem = CAMPAIGNS[name]()
    reference = bo.solve(problem)
    for method in METHODS:
        plan = bo.solve(problem, method=method)
        assert plan.method == method and not plan.stored_warnings
        assert plan.optima == pytest.approx(reference.optima, rel=1e-7)
        assert plan.baseline == pytest.approx(reference.baseline, rel=1e-7)
        for key, expected in reference.constraints.items():
            found = plan.constraints[key]
            assert found.binding and expected.binding
            assert found.value == pytest.approx(expected.value, rel=1e-4 if key == "cap" else 1e-6)
            assert found.shadow_price == pytest.approx(expected.shadow_price, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_plan_is_verified_against_collocation(method):
    verification = bo.verify(bo.solve(launch(bo.Budget("total", max=1e6), channels=[SEARCH]), method=method))
    assert verification.passed and verification.method == "collocation"
    assert "reached the same optimum" in verification.notes[-1]


def steered(bounds, rate, reward, horizon, start=1.0, **changes):
    return bo.Problem(
        market=NO_MARKET,
        horizon=horizon,
        controls=[bo.Control("u", **bounds)],
        states=[bo.State("x", start=start, rate=lambda v: rate(v.state["x"], v.control["u"]))],
        reward=lambda v: reward(v.state["x"], v.control["u"]),
        **changes,
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_regulator_and_a_switch_match_their_closed_forms(method):
    plan = bo.solve(steered({}, lambda x, u: u, lambda x, u: -(x**2) - u**2, horizon=2), method=method)
    t = np.linspace(0, 2, 9)
    assert plan.profit == pytest.approx(-math.tanh(2), rel=1e-8)
    assert plan.costate(t)[:, -1] == pytest.approx(-2 * np.sinh(2 - t) / math.cosh(2), abs=1e-5)

    # All is reinvested until one unit of time is left.
    plan = bo.solve(steered({"min": 0, "max": 1}, lambda x, u: u * x, lambda x, u: (1 - u) * x, 3), method=method)
    assert plan.profit == pytest.approx(math.exp(2), rel=1e-7)
    assert plan.course.controls(np.array([1.999, 2.001]))[:, 0] == pytest.approx([1, 0], abs=1e-6)


def test_shooting_converges_from_afar_by_newtons_method_alone():
    system, ascent = general_system_of(launch(bo.Budget("total", max=4e6), channels=[CREATORS])), Ascent()
    near, _ = ascent.climb(ascent.start(first_run(system, next(guesses(system))), []), 1e-7, 1e-9, 60)
    afar = dataclasses.replace(near, run=system.run(near.run.mesh, 0.7 * near.run.effort), prices=1.5 * near.prices)
    assert afar.residual > 0.1
    landed, steps = shooting.shoot(afar, ascent.sizes)
    assert steps > 1 and landed.prices == pytest.approx(near.prices, rel=1e-6)
    assert landed.decisions == pytest.approx(near.decisions, abs=1e-5)


def test_a_plan_is_never_called_shot_if_sweeps_finished_it(monkeypatch):
    monkeypatch.setattr(shooting, "newton", lambda shots: None)
    with pytest.raises(bo.ConvergenceError, match="shooting did not converge"):
        bo.solve(launch(promotion=MONTHLY), method="shooting")


def test_a_limit_on_the_path_is_refused_only_if_it_binds():
    free = bo.solve(launch(bo.Cash("funding", min=-1e9), promotion=MONTHLY), method="forward-backward")
    assert not free.constraints["funding"].binding and bo.verify(free).passed
    with pytest.raises(bo.InputError, match=r'"funding" limits the state at every time.*"collocation"'):
        bo.solve(launch(bo.Cash("funding", min=-1e4), promotion=MONTHLY), method="forward-backward")


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: launch(channels=[TV.replace(slope=2.5)], promotion=MONTHLY), bo.InputError, '"tv" has an S-shaped'),
        (
            lambda: steered({"min": -1, "max": 1}, lambda x, u: u, lambda x, u: -(x**2), horizon=2),
            bo.ConvergenceError,
            '"u" has a singular arc',
        ),
        (
            lambda: launch(bo.Budget("total", max=1e5), bo.Adoption("far", min=0.9, at=24), promotion=MONTHLY),
            bo.ConvergenceError,
            "whether the constraints can be met",
        ),
    ],
    ids=["S-curve", "singular", "infeasible"],
)
def test_what_sweeps_cannot_solve_is_named(make, error, words):
    with pytest.raises(error, match=words):
        bo.solve(make(), method="forward-backward")


def test_verification_by_collocation_catches_the_worse_of_two_optima(monkeypatch):
    problem = steered({"min": -2, "max": 2}, lambda x, u: u, lambda x, u: -(u**2), 1, start=0.0)
    problem = problem.replace(salvage=lambda v: 3 * v.state["x"] ** 2 - v.state["x"] ** 4 + 0.2 * v.state["x"])
    best = bo.solve(problem, method="forward-backward")
    assert len(best.optima) == 2 and "more than one local optimum" in best.warnings[0]
    monkeypatch.setattr("bassopt.solvers.pontryagin.general.optima.guesses", lambda system: [np.array([0, 0, -1.0])])
    worse = bo.solve(problem, method="forward-backward")
    assert worse.profit == pytest.approx(best.optima[1], rel=1e-7)
    assert [check.name for check in bo.verify(worse).checks if not check.passed] == ["no better optimum"]


def test_the_rough_search_reaches_an_optimum_under_a_ramp():
    profits = [sketch.profit for sketch in sketches(general_system_of(case("campaign-ramp")))]
    assert profits == pytest.approx([EXPECTED["campaign-ramp"]["profit"]] * 2, rel=1e-5)


def test_a_step_solves_its_quadratic_program():
    """Three decisions share 1 between them, and the last would rather be negative."""
    step = Program(
        slope=np.array([3.0, 2.5, 1.0]),
        diagonal=np.ones(3),
        corrections=np.array([[1.0, 0, 0]]),
        signs=np.ones(1),
        totals=np.ones((1, 3)),
        at_nodes=None,
        values=np.zeros(1),
        stiffness=np.array([1e10]),
        box=np.array([[0, 0, 0, -5.0], [5, 5, 5, 1]]),
        sizes=np.ones(4),
        stakes=np.ones(4),
    ).solve(1e-8)
    assert step.change == pytest.approx([0.5, 0.5, 0], abs=1e-8) and step.change[2] == 0
    assert step.prices == pytest.approx([2.0])


def test_both_methods_solve_and_verify_where_casadi_cannot_be_imported():
    script = f"""
import sys
sys.modules["casadi"] = None
import bassopt as bo
channels = [bo.Channel("ads", bp=0.01), bo.Channel("buzz", bq=0.1)]
problem = bo.Problem(market=bo.Market(p0=0.01, q0=0.1, margin=1000, discount=0.01), horizon=20, channels=channels)
plans = [bo.solve(problem, method=method) for method in {METHODS}]
assert not {{"bassopt.nlp", "bassopt.formulations.networks"}} & set(sys.modules)
verification = bo.verify(plans[0])
assert verification.passed and "CasADi can't be imported" in verification.notes[-1]
print(*(plan.profit for plan in plans))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    # These channels are the paper's p and q.
    assert [float(word) for word in printed.split()] == pytest.approx([820.114547] * 2, rel=1e-8)
