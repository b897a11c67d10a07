"""The fit of named channels, a price and a season, against launches from a plain integration."""

import datetime
import json
import math

import numpy as np
import pytest
from fits import fitted, integrated, launch
from matplotlib.figure import Figure

import bassopt as bo
from bassopt.formulations.problem import Schedule
from bassopt.solvers.pontryagin import follow

TERMS = {"unit_cost": 50, "annual_discount": 0.1, "horizon": 6}
NOISY, EXACT = launch(1), launch(2, 0.0)


def cut(table, rows):
    return {name: column[rows] for name, column in table.items()}


def estimates(fit):
    values = {"p0": fit.p0, "q0": fit.q0, "size": fit.size, "price.elasticity": fit.price["elasticity"]}
    values |= {f"channel.{name}.{key}": value for name, keys in fit.channels.items() for key, value in keys.items()}
    return values | {f"market.season.{n}": factor for n, factor in enumerate(fit.season, 1)}


def says(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


def unpromoted_sales(problem):
    """Each period's, by the planner, with no spend and at the base price."""
    course = follow(problem, Schedule.idle(len(problem.channels), problem.horizon))
    return problem.size * np.diff(course.adoption(np.arange(problem.horizon + 1)).sum(axis=-1))


@pytest.fixture(scope="module")
def fit():
    return fitted(NOISY, holdout=6)


def test_seeded_launches_are_recovered_within_their_intervals():
    covered = []
    for launched in map(launch, range(10)):
        found, truth = fitted(launched), launched.truth
        assert found.size == pytest.approx(truth["size"], rel=0.03)
        assert found.price["elasticity"] == pytest.approx(truth["price.elasticity"], rel=0.06)
        assert not says(found, "identified")
        covered += [low <= truth[name] <= high for name, (low, high) in found.intervals.items() if "channel" in name]
    assert len(covered) == 40
    assert np.mean(covered) >= 0.8


@pytest.mark.parametrize("launched", [EXACT, launch(3, 0.0, weeks=110, channels=3)], ids=["months", "weeks"])
def test_exact_sales_give_back_every_parameter(launched):
    found = fitted(launched)
    assert {name: estimates(found)[name] for name in launched.truth} == pytest.approx(launched.truth, rel=1e-3)
    assert found.channels["tv"]["scale"] == pytest.approx(np.mean(launched.table["tv"]))
    assert (found.price["base"], np.mean(found.season)) == (launched.table["price"][-1], pytest.approx(1))


@pytest.mark.parametrize("has_dates", [True, False])
def test_the_scenario_goes_on_where_the_data_end(has_dates):
    """The stocks, the adoption, the base price and the season's phase must all be right for that."""
    table = {name: [*x[:29], *[0 if name != "price" else x[28]] * 6] for name, x in EXACT.table.items()}
    table["date"] = EXACT.table["date"][:35]
    sales = integrated(EXACT.truth, table, EXACT.channels, 10)
    known = cut(table | {"sales": sales}, slice(29))
    if not has_dates:
        del known["date"]
    problem = fitted(EXACT._replace(table=known), time_unit="month").problem(**TERMS, draws=3)
    assert all(channel.stock > 0 for channel in problem.channels)
    for _, member in problem.members:
        assert unpromoted_sales(member) == pytest.approx(sales[29:], rel=2e-4)
    assert problem.start == (datetime.date(2020, 9, 1) if has_dates else None)


def test_spend_before_the_launch_leaves_a_stock():
    truth = EXACT.truth | {f"market.season.{n}": float(n not in (4, 5)) for n in range(1, 13)}
    table = cut(EXACT.table, slice(12)) | {"tv": [9e4, 9e4, 0, 0, 5e4, 0, 0, 2e4, 9e4, 0, 0, 2e4], "price": [1] * 12}
    sales = integrated(truth, table, {"tv": "p"}, 10)
    found = bo.fit({"date": table["date"], "sales": sales, "tv": table["tv"]}, channels=["tv"], size=truth["size"])
    expected = [truth["channel.tv.bp"], 0, 3e4, truth["channel.tv.half_life"]]
    assert list(found.channels["tv"].values()) == pytest.approx(expected, rel=1e-3)
    (tv,) = found.problem(margin=1, discount=0, horizon=3, at_launch=True).channels
    assert tv.stock == pytest.approx(math.sqrt(3) * (1 - 0.5 ** (2 / tv.half_life)))


@pytest.mark.parametrize(("response", "network"), [("hill", bo.Complete()), ("logistic", bo.Complete(6))])
def test_the_planner_s_own_sales_are_fitted_under_any_response_and_network(response, network):
    spend = np.array([4, 0, 9, 1, 0, 0, 7, 7, 2, 0, 5, 1, 0, 0, 0.0])
    channel = bo.Channel("tv", bp=0.03, response=response, scale=3, half_life=0.7)
    market = bo.Market(p0=0.02, q0=0.3, size=900, margin=1, discount=0)
    problem, edges = bo.Problem(market=market, network=network, channels=[channel], horizon=15), np.arange(16.0)
    sales = 900 * np.diff(follow(problem, Schedule.steps(edges, spend[:, None] / 3)).adoption(edges)[:, 0])
    found = bo.fit(sales[:12], channels="tv", spend={"tv": spend[:12]}, response=response, network=network, size=900)
    assert list(found.channels["tv"].values()) == pytest.approx([0.03, 0, 3, 0.7], rel=1e-3)
    assert unpromoted_sales(found.problem(margin=1, discount=0, horizon=3)) == pytest.approx(sales[12:], rel=1e-3)


def test_columns_add_up_to_one_channel():
    tv = np.array(EXACT.table["tv"])
    table = EXACT.table | {"tv": tv * (np.arange(72) % 2), "video": tv * (1 - np.arange(72) % 2)}
    for columns in (["tv", "video"], "tv+video"):
        found = fitted(EXACT._replace(table=table), spend={"tv": columns})
        assert found.channels["tv"]["bp"] == pytest.approx(EXACT.truth["channel.tv.bp"], rel=1e-3)


def test_any_value_can_be_held_or_given_a_range():
    held = {"tv.half_life": 0, "referrals.half_life": 2, "elasticity": (0.5, 1.5), "season.12": 1.2, "tv.scale": 1e5}
    found = fitted(NOISY, fixed=held, size=(1e6, 3e6))
    assert (found.channels["tv"]["half_life"], found.channels["referrals"]["half_life"]) == (None, 2)
    assert (found.season[11], np.mean(found.season), found.channels["tv"]["scale"]) == pytest.approx((1.2, 1, 1e5))
    draws = found.draws(20)
    assert draws["price.elasticity"].between(0.5, 1.5).all()
    assert (draws["channel.referrals.half_life"] == 2).all()
    # These sales know the size far better than its range does.
    assert draws["size"].to_numpy() == pytest.approx(NOISY.truth["size"], rel=0.05)
    assert says(fitted(NOISY, fixed={"elasticity": (0.5, 1)}), "price.elasticity outside its range")


def test_a_range_that_the_sales_leave_open_fills_the_draws():
    found = bo.fit(cut(NOISY.table, slice(40))["sales"], lift={"p": (20, (0.1, 0.4))})
    draws = found.draws(400)
    rise = draws["bp"] * np.sqrt(20 / draws["size"]) / draws["p0"]
    assert rise.quantile([0, 0.25, 0.5, 0.75, 1]).tolist() == pytest.approx(np.linspace(0.1, 0.4, 5), abs=0.02)
    assert found.bp * math.sqrt(20 / found.size) / found.p0 == pytest.approx(0.25)
    assert "market.bp" not in found.problem(margin=1, discount=0, horizon=3).fit.keys


def test_draws_spread_as_the_standard_errors_say(fit):
    draws = fit.draws(150)
    assert {name: draws[name].std() for name in fit.standard_errors} == pytest.approx(fit.standard_errors, rel=0.2)
    assert (draws["adopted"] * draws["size"]).to_numpy() == pytest.approx(fit.sales.sum())


def test_the_holdout_is_a_forecast_from_the_earlier_periods(fit):
    assert fit.holdout.periods == 6
    assert fit.holdout.error < 0.03 < fit.holdout.naive_error
    changed = NOISY.table | {"sales": [*NOISY.table["sales"][:-6], *(3 * np.array(NOISY.table["sales"][-6:]))]}
    other = fitted(NOISY._replace(table=changed), holdout=6)
    assert other.holdout.forecast == pytest.approx(fit.holdout.forecast)
    assert other.holdout.error == pytest.approx(2 / 3, abs=0.01)
    assert says(other, "forecasts poorly")


def test_each_channel_s_sales_are_its_share_of_the_rate():
    """With no word of mouth and no carry-over, that is its share of p."""
    spend = np.array([4, 0, 9, 1, 0, 0, 7, 7, 2, 0.0])
    paid = 0.05 * np.sqrt(spend / 3)
    sales = -900 * np.diff(np.exp(-np.cumsum([0, *(0.02 + paid)])))
    found = bo.fit(sales, channels=["tv"], spend={"tv": spend}, q0=0)
    assert found.channels["tv"]["half_life"] is None
    assert found.contributions["tv"] == pytest.approx(sales * paid / (0.02 + paid), abs=0.05)


def test_the_fit_shows_itself(fit):
    *_, split = fit.plot(Figure().subplots(1, 3))
    assert [text.get_text() for text in split.get_legend().get_texts()] == ["unpaid", "referrals", "tv"]
    assert all(word in str(fit) for word in ("tv.half_life", "December", "elasticity", "Holdout"))
    shown = json.loads(json.dumps(fit.as_dict(), allow_nan=False))
    assert list(shown["channels"]["referrals"]) == ["bp", "bq", "scale", "half_life"]
    assert (list(shown["price"]), len(shown["season"]), shown["holdout"]["periods"]) == (["base", "elasticity"], 12, 6)


def test_a_price_that_is_not_used_is_named():
    assert says(bo.fit(NOISY.table), 'column "price"', "--price")
    assert not says(bo.fit(NOISY.table | {"price": [9] * 72}), "price")


@pytest.mark.parametrize("prices", [[100] * 72, NOISY.table["price"][::-1]], ids=["steady", "the wrong way"])
def test_an_elasticity_that_may_be_0_is_named_and_bounds_the_price(prices):
    sales = integrated(NOISY.truth | {"price.elasticity": -0.3}, NOISY.table | {"price": prices}, NOISY.channels, 2)
    found = fitted(NOISY._replace(table=NOISY.table | {"price": prices, "sales": sales}))
    assert found.price["elasticity"] == 0
    assert says(found, "elasticity is not identified")
    problem = found.problem(**TERMS)
    assert (problem.price.max, found.problem(**TERMS, max_price=150).price.max) == (max(prices), 150)
    assert says(problem.fit, "price.max")


def test_channels_that_tell_nothing_are_named():
    random = np.random.default_rng(0)
    table = NOISY.table | {"steady": [500] * 72, "dark": [0] * 72, "idle": random.random(72)}
    found = fitted(
        NOISY._replace(table=table, channels=NOISY.channels | dict.fromkeys(("steady", "dark", "idle"), "p"))
    )
    assert says(found, "channel.idle.bp is not identified")
    assert all(says(found, f"Spend on {name} varied too little") for name in ("steady", "dark"))
    assert [channel.name for channel in found.problem(**TERMS).channels] == ["tv", "referrals", "idle"]


def test_channels_whose_spend_moved_together_are_both_in_doubt():
    table = NOISY.table | {"video": 2 * np.array(NOISY.table["tv"])}
    found = fitted(NOISY._replace(table=table, channels=NOISY.channels | {"video": "p"}))
    assert {"channel.tv.bp", "channel.video.bp"} <= set(found.not_identified)
    assert says(found, "tv and video are not identified")


def test_an_absurd_interval_prints_as_not_identified():
    found = bo.fit([1, 1, 2, 1, 3, 90, 100, 4, 1, 2])
    assert found.intervals["p0"][1] > 1e3 * found.intervals["p0"][0] > 0
    assert found.not_identified == ("p0",)
    assert "adoption on one's own   not identified" in str(found)


def test_level_sales_are_no_launch_in_the_fit_and_in_every_plan(tmp_path):
    random = np.random.default_rng(0)
    spend = random.uniform(50, 150, 100)
    found = bo.fit(1000 * random.lognormal(0, 0.1, 100) + spend, spend={"p": spend}, size=1e6)
    plan = bo.solve(found.problem(margin=20, discount=0.01, horizon=10))
    bo.save(plan, tmp_path / "plan.json")
    for result in (found, plan, bo.replan(bo.load(tmp_path / "plan.json"), at=2)):
        assert sum("don't look like a launch" in warning for warning in result.warnings) == 1
    assert says(plan, "extrapolates", "advertising")


def test_a_season_on_an_infinite_horizon_ends_with_the_sales():
    problem = fitted(NOISY._replace(table=cut(NOISY.table, slice(40)))).problem(unit_cost=50, discount=0.004, until=3)
    assert (problem.horizon, problem.campaign) == (math.inf, 3)
    assert problem.compiled.end < 300
    assert bo.solve(problem).profit == pytest.approx(bo.solve(problem.replace(horizon=400)).profit, rel=1e-6)
    slow = fitted(NOISY._replace(table=cut(NOISY.table, slice(40))), q0=0.001, size=1e8, fixed={"half_life": 0})
    endless = slow.problem(unit_cost=50, discount=0.004, until=3, draws=2)
    assert endless.horizon == math.inf
    assert len(endless.breaks) < 50


def test_level_sales_without_a_size_give_a_scenario_that_says_what_it_assumes(tmp_path):
    random = np.random.default_rng(0)
    table = {"tv": (spend := random.uniform(50, 150, 100)), "sales": 1000 * random.lognormal(0, 0.1, 100) + 5 * spend}
    found = bo.fit(table, channels=["tv"], q0=0)
    assert "size" in found.not_identified
    problem = found.problem(margin=1, discount=0.01, until=10, draws=3)
    assert found.sales.sum() < problem.size <= 10 * found.sales.sum() * (1 + 1e-12)
    assert "market.size" not in problem.fit.keys
    assert problem.channels[0].bp == pytest.approx(
        bo.fit(table, channels=["tv"], q0=0, size=problem.size).channels["tv"]["bp"], rel=1e-3
    )
    assert says(problem.fit, "don't look like a launch") and says(problem.fit, "the scenario assumes")
    (tmp_path / "s.toml").write_text("horizon = 5\nmarket = { p0 = 1, q0 = 1, margin = 9, discount = 0 }")
    assert "the scenario assumes" in found.into(tmp_path / "s.toml")[0]


def test_a_channel_without_carry_over_has_none_in_the_refits_either():
    """With a long half-life, a draw could have a lift that the sales rule out for an instant effect."""
    random = np.random.default_rng(4)
    spend = random.uniform(0, 100, 24)
    sales = -900 * np.diff(np.exp(-np.cumsum([0, *(0.05 + 0.005 * np.sqrt(spend / 50))]))) * random.normal(1, 0.1, 24)
    found, instant = (
        bo.fit(sales, channels="tv", spend={"tv": spend}, q0=0, fixed=fixed) for fixed in ({}, {"half_life": 0})
    )
    assert found.channels["tv"]["half_life"] is None
    assert found.draws(60)["channel.tv.bp"].mean() == pytest.approx(instant.draws(60)["channel.tv.bp"].mean(), rel=0.1)


def test_noise_that_is_clearly_uneven_is_weighed():
    assert "Noise grows with these sales" in " ".join(str(fitted(NOISY)).split())


def test_a_channel_is_not_taken_for_the_time():
    assert not says(
        bo.fit({"sales": NOISY.table["sales"], "prime time": NOISY.table["tv"]}, channels="prime time"), "time"
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channels": {"tv": "x"}}, '"p", "q" or "pq"'),
        ({"channels": ["tvv"]}, 'Did you mean "tv"'),
        ({"channels": ["a", "b"], "spend": {"a": "tv", "b": "tv"}}, "both the spend on a and the spend on b"),
        ({"channels": ["tv"], "bp": 1}, "channel.tv.bp"),
        ({"channels": ["tv"], "fixed": {"tv.halflife": 1}}, 'mean "channel.tv.half_life"'),
        ({"channels": ["tv"], "fixed": {"tv.half_life": 1e300}}, "from 0 to"),
        ({"fixed": {"elasticity": 1}}, "needs the prices"),
        ({"price": [0] * 72}, "holds 0 on"),
        ({"response": "hill"}, "needs named channels"),
        ({"size": (3e6, 2e6)}, "Swap its ends"),
        ({"size": (1, 2)}, "were sold already"),
        ({"season": True, "fixed": {"season.1": 12}}, "mean of 1"),
        ({"season": True, "holdout": 61, "size": 2e6, "p0": 0.01, "q0": 0.1, "spend": {}}, "61 periods held out"),
        ({"sales": NOISY.table["sales"], "season": True}, "column of dates"),
        ({"sales": {"year": range(2000, 2020), "sales": range(1, 21)}, "season": True}, "longer than a quarter"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(bo.InputError, match=message):
        bo.fit(**{"sales": NOISY.table, **keys})
