"""Shooting and the forward-backward iteration as methods of their own."""

import math
import subprocess
import sys

import numpy as np
import pytest
from support import EXPECTED, case, problem

import bassopt as bo
from bassopt.formulations.campaign.responses import Logarithm, Root
from bassopt.solvers import pontryagin
from bassopt.solvers.pontryagin import search, shooting
from bassopt.solvers.pontryagin.conditions import Conditions
from bassopt.solvers.pontryagin.following import system_of
from bassopt.solvers.pontryagin.hamiltonian import Bounds, maximize
from bassopt.solvers.pontryagin.planning import ACCURACY, METHODS

REFUSED = ("feedback", "capacity", "campaign-cash", "campaign-s-curve")
CASES = [name for name in EXPECTED if not any(word in name for word in REFUSED)]
TOO_LARGE = [("paper-complete-100", "shooting"), ("campaign-60-nodes", "shooting")]


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in CASES for method in METHODS if (name, method) not in TOO_LARGE],
)
def test_reference_cases(name, method):
    plan, expected = pontryagin.solve(case(name), method), EXPECTED[name]
    assert plan.method == method
    assert plan.profit == pytest.approx(expected["profit"], rel=1e-7)
    assert plan.baseline == pytest.approx(expected["baseline"], rel=1e-7)
    for constraint, price in expected.get("shadow_prices", {}).items():
        assert plan.constraints[constraint].shadow_price == pytest.approx(price, rel=1e-5, abs=1e-8)


def test_several_optima_are_reported():
    plan = pontryagin.solve(case("core-big-push"))
    assert plan.optima == pytest.approx((142.86, 1.95), abs=0.01)
    assert "more than one local optimum" in plan.warnings[0]
    assert not pontryagin.solve(problem()).warnings


@pytest.fixture(scope="module")
def optimum():
    return search.search(system_of(problem(network=bo.Line())), ACCURACY, 0.0)[0]


def reply_to(optimum, effort):
    return optimum.conditions.reply(optimum.conditions.system.run(optimum.conditions.mesh, effort))


def test_the_shooting_residual_vanishes_only_at_the_answer(optimum):
    def residual(effort):
        shots = shooting.Shots(optimum.conditions, reply_to(optimum, effort))
        return np.abs(shots.residual(shots.guess)).max()

    assert residual(optimum.reply.effort) < 1e-6
    assert residual(1.1 * optimum.reply.effort) > 1e-2


@pytest.mark.parametrize("level", [0.3, 3.0])
def test_shooting_converges_from_afar(optimum, level):
    effort, _ = shooting.shoot(optimum.conditions, reply_to(optimum, np.full_like(optimum.reply.effort, level)))
    assert effort == pytest.approx(optimum.reply.effort, abs=1e-5)


OVERLAPPING = [
    bo.SpendRate("all", max=5),
    bo.SpendRate("ads", max=3, channels=["p"]),
    bo.SpendRate("floor", min=2, during=(14, 20), discounted=True),
    bo.Budget("talk", max=30, channels=["q"]),
]


@pytest.mark.parametrize(
    ("keys", "constraints"),
    [
        ({}, OVERLAPPING[:3]),
        ({"periods": 4}, OVERLAPPING),
        ({"cost": "per-contact"}, [bo.SpendRate("all", max=3.5), bo.Budget("total", max=30)]),
        ({"response": "log"}, [bo.Adoption("slow", max=0.3, at=8), bo.SpendRate("all", max=4)]),
    ],
)
def test_prices_match_a_new_solve(keys, constraints):
    limited = problem(promotion=bo.Promotion(**keys), constraints=constraints)
    plan = pontryagin.solve(limited)
    binding = [constraint for constraint in constraints if plan.constraints[constraint.name].binding]
    assert len(binding) >= 2
    for constraint in binding:
        side = "min" if constraint.max is None else "max"
        bound = getattr(constraint, side)
        moved = [limited.assign({f"constraint.{constraint.name}.{side}": bound * factor}) for factor in (0.999, 1.001)]
        low, high = (bo.solve(each).profit for each in moved)
        assert plan.constraints[constraint.name].shadow_price == pytest.approx((high - low) / (0.002 * bound), rel=2e-3)


def test_of_two_limits_on_the_same_spend_only_the_tighter_has_a_price():
    floors = [bo.SpendRate("loose", min=9.999), bo.SpendRate("tight", min=10)]
    both, one = (pontryagin.solve(problem(constraints=limits)) for limits in (floors, floors[1:]))
    assert both.profit == pytest.approx(one.profit, rel=1e-9)
    assert both.constraints["loose"].shadow_price == 0
    assert both.constraints["tight"].shadow_price == pytest.approx(one.constraints["tight"].shadow_price)


@pytest.mark.parametrize(("response", "gain", "floor"), [(Logarithm(), 0.9, 3e-5), (Root(2.0), 0.0, 1.0)])
def test_overlapping_floors_are_met_where_rounding_blurs_their_prices(response, gain, floor):
    floors = [bo.SpendRate("all", min=floor), bo.SpendRate("ads", min=0.7 * floor, channels=["p"], discounted=True)]
    t, limited = np.linspace(0.1, 19.9, 200), problem(constraints=floors)
    cost = np.exp(-0.01 * t)[:, None] * np.ones(2)
    effort, _ = maximize(response, gain * cost * [0.5, 1], cost, np.ones(2), Bounds.at(limited, limited.limits, t, t))
    level = response.level(effort)
    assert level.sum(axis=1) == pytest.approx(floor, rel=1e-3)
    assert (level[:, 0] * cost[:, 0] >= 0.699 * floor).all()


def test_a_floor_on_harmful_channels_goes_to_the_least_harmful():
    t, limited = np.array([1.0]), problem(constraints=[bo.SpendRate("all", min=4)])
    bounds = Bounds.at(limited, limited.limits, t, t)
    effort, price = maximize(Root(2.0), np.array([[-3.0, -2.0]]), np.ones((1, 2)), np.ones(2), bounds)
    assert effort[0] == pytest.approx([0, 2])
    # The maximum is -2 sqrt(floor) - floor.
    assert price[0] == pytest.approx([-1.5])


def test_a_max_of_zero_fixes_the_spend():
    ban = [bo.Budget("ban", max=0, channels=["p"])]
    plan = pontryagin.solve(problem(constraints=ban))
    assert plan.course.spent[0] == 0 < plan.course.spent[1]
    assert plan.constraints["ban"].shadow_price is None

    logarithmic = problem(constraints=ban, promotion=bo.Promotion(response="log"))
    plan, eased = pontryagin.solve(logarithmic), pontryagin.solve(logarithmic.assign({"constraint.ban.max": 1e-4}))
    assert plan.constraints["ban"].shadow_price == pytest.approx((eased.profit - plan.profit) / 1e-4, rel=2e-2)


def test_draws_share_one_schedule():
    assert pontryagin.solve(problem(draws={"q0": [0.1, 0.1]})).profit == pytest.approx(820.1145473)
    uncertain = problem(draws={"q0": [0.02, 0.3], "size": [1, 3]})
    plan = pontryagin.solve(uncertain)
    profits = [pontryagin.follow(member, plan.schedule).profit for _, member in uncertain.members]
    assert plan.profit == pytest.approx(np.mean(profits))
    assert plan.profit > pontryagin.follow(uncertain, pontryagin.solve(problem()).schedule).profit


def test_costates_go_on_past_the_end_of_the_plan():
    plan = bo.Plan.of(pontryagin.solve(problem(math.inf)))
    t = np.array([3 * plan.end])
    # Once all have adopted, one more adopter only takes away a sale that was about to happen.
    assert plan.costate(t)[0, 0] == pytest.approx(-1000 * math.exp(-0.01 * t[0]) * 0.11 / 0.12, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": [bo.SalesRate("factory", max=0.08)]}, '"factory".*collocation'),
        ({"constraints": [bo.Integral("own", lambda v: v.spend["p"], max=1)]}, '"own".*collocation'),
        ({"network": bo.Complete(100)}, "100.*forward-backward"),
    ],
)
def test_what_it_cannot_solve_is_refused(keys, message):
    with pytest.raises(bo.InputError, match=message):
        pontryagin.solve(problem(**keys))


def test_an_unconverged_plan_is_never_returned(monkeypatch):
    with pytest.raises(bo.ConvergenceError):
        pontryagin.solve(problem(constraints=[bo.Budget("total", max=1), bo.Adoption("all", min=0.9, at=2)]))
    monkeypatch.setattr(search, "MAX_ITERATIONS", 1)
    monkeypatch.setattr(search, "SWEEPS_PER_MESH", 1)
    with pytest.raises(bo.ConvergenceError, match="met only to"):
        pontryagin.solve(problem(), "forward-backward")


def test_the_hamiltonian_is_pooled_over_each_period():
    system = system_of(problem(promotion=bo.Promotion(periods=2)))
    conditions = Conditions(system, system.first_mesh(np.ones(2)))
    t = conditions.mesh.times[..., None]
    means = conditions.pooled(t, np.zeros((len(t), 1)))
    assert np.unique(means.round(9)) == pytest.approx([5, 15])


def test_a_small_solve_imports_nothing_heavy_and_nothing_of_collocation():
    script = (
        "import sys, bassopt as bo; from bassopt.solvers import pontryagin, verification;"
        "market = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01);"
        "pontryagin.solve(bo.Problem(market=market, horizon=float('inf'))); print(*sys.modules)"
    )
    loaded = set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )
    assert not loaded & {"casadi", "numba", "scipy", "matplotlib", "bassopt.nlp", "bassopt.formulations.networks"}
