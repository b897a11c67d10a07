"""One schedule over many draws: what they share, and what the plan earns in each."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import MARKET, problem
from test_campaigns import BONUS, CREATORS, HILL, LAUNCH, PRICE, SIZE, TV, decisions, integrate, launch

import bassopt as bo
from bassopt.files.draws import read_draws

SIZES = [30_000, 50_000, 90_000]
SEASON = bo.Series(t=[0, 6], values=[0.8, 1.4])
AMOUNTS = bo.Promotion(draws_share="amounts", periods=4)

# A problem's keywords, its draws, and the keywords of one draw, written out by hand.
CASES = {
    "carry-over and a season": (
        launch(market={"season": SEASON, "adopted": 0.1}),
        {"size": SIZES, "channel.creators.half_life": [0.5, 1.5, 4], "season.2": [1.8, 1.4, 0.8]},
        lambda size, life, peak: launch(
            TV,
            CREATORS.replace(half_life=life),
            market={"size": size, "adopted": 0.1 * SIZE / size, "season": SEASON.replace(values=[0.8, peak])},
        ),
    ),
    "default scales and referrals": (
        launch(TV.replace(scale=None), HILL.replace(name="web", response="log", scale=None), BONUS),
        {"size": SIZES, "channel.bonus.bq": [0.1, 0.0, 0.04]},
        lambda size, bq: launch(
            TV.replace(scale=size),
            HILL.replace(name="web", response="log", scale=size),
            BONUS.replace(bq=bq),
            market={"size": size},
        ),
    ),
    "a price that learns, and subscribers": (
        launch(HILL, market={"margin": None, "recurring": 5}, price=PRICE.replace(learning=0.2, experience=2000)),
        {"price.elasticity": [1.8, 2.5, 3.5], "churn": [0.02, 0.1, 0.3], "channel.tv.scale": [1e4, 2e4, 5e4]},
        lambda elasticity, churn, scale: launch(
            HILL.replace(scale=scale),
            market={"margin": None, "recurring": 5, "churn": churn},
            price=PRICE.replace(learning=0.2, experience=2000, elasticity=elasticity),
        ),
    ),
}


@cache
def solved(case):
    return bo.solve(bo.Problem(**CASES[case][0], draws=CASES[case][1]))


def profits(case, decide):
    _, draws, stated = CASES[case]
    return [integrate(stated(*row), decide).end["profit"] for row in zip(*draws.values(), strict=True)]


@pytest.mark.parametrize("case", CASES)
def test_each_draw_earns_what_the_printed_levels_do_and_no_others_earn_more(case):
    plan = solved(case)
    chosen = decisions(plan)
    assert plan.risk.profits == pytest.approx(profits(case, chosen), rel=1e-6)
    assert plan.profit == pytest.approx(plan.risk.mean, rel=1e-7)
    assert plan.baseline == pytest.approx(plan.risk.baselines.mean(), rel=1e-7)
    for factor in (0.97, 1.03):
        assert np.mean(profits(case, lambda t, k=factor: {name: k * x for name, x in chosen(t).items()})) < plan.profit
    assert plan.risk.point_loss > 0
    assert bo.verify(plan).passed


def test_the_other_method_finds_the_same_plan():
    plan = solved("carry-over and a season")
    other = bo.solve(plan.problem, method="forward-backward")
    assert other.profit == pytest.approx(plan.profit, rel=1e-7)
    assert other.risk.profits == pytest.approx(plan.risk.profits, rel=1e-4)


def test_a_plan_for_other_draws_fails_verification():
    plan = solved("carry-over and a season")
    other = plan.problem.replace(draws={**plan.problem.draws.columns, "channel.tv.bp": [0.01, 0.01, 0.011]})
    assert not bo.verify(replace(plan, course=replace(plan.course, problem=other))).passed


def test_a_saved_plan_opens_with_its_risk_and_verifies(tmp_path):
    plan = solved("carry-over and a season")
    bo.save(plan, tmp_path / "plan.json")
    opened = bo.load(tmp_path / "plan.json")
    assert opened.problem.draws == plan.problem.draws
    assert opened.risk.adopters == pytest.approx(plan.risk.adopters)
    assert plan.risk.adopters[:, 0] == pytest.approx(0.1 * SIZE)
    assert bo.verify(opened).passed


def test_sensitivities_move_all_the_draws():
    plan = solved("carry-over and a season")
    columns, slopes = plan.problem.draws.columns, plan.sensitivities().as_dict()
    ends = [
        bo.solve(
            plan.problem.replace(draws={**columns, "season.2": k * columns["season.2"]}).assign(
                {"market.season": SEASON.replace(values=[k * 0.8, k * 1.4])}
            )
        ).profit
        for k in (0.99, 1.01)
    ]
    assert slopes["market.season"]["derivative"] == pytest.approx((ends[1] - ends[0]) / (0.02 * 1.1), rel=1e-3)


@pytest.mark.parametrize("response", ["sqrt", "log"])
def test_shared_amounts_are_the_printed_table_in_every_draw(response):
    market, promotion = MARKET.replace(size=10, adopted=0.2), AMOUNTS.replace(response=response)
    stated = {"promotion": promotion, "constraints": [bo.Budget("total", max=100)]}
    plan = bo.solve(problem(market=market, draws={"size": [4, 10, 25]}, **stated))
    for size, profit in zip([4, 10, 25], plan.risk.profits, strict=True):
        alone = bo.evaluate(problem(market=market.replace(size=size, adopted=2 / size), **stated), plan.table())
        assert (alone.profit, alone.spent) == pytest.approx((profit, 100), rel=1e-5)
    assert not any("draws differ" in warning for warning in plan.warnings)
    assert bo.verify(plan).passed


def test_shared_levels_say_what_each_draw_spends():
    plan = bo.solve(problem(draws={"size": [1, 3]}, constraints=[bo.Budget("total", max=40)]))
    assert any("spend from 20.0 to 60.0" in warning for warning in plan.warnings)


@pytest.mark.parametrize("stated", [launch(), {"market": LAUNCH.replace(bp=0.01, bq=0.05), "horizon": 12}])
def test_a_target_holds_in_the_mean(stated):
    target = bo.Adoption("reach", at=12, min=0.75)
    plan = bo.solve(bo.Problem(**stated, constraints=[target], draws={"size": SIZES, "q0": [0.1, 0.2, 0.15]}))
    assert plan.constraints["reach"].binding
    assert plan.risk.adopters[:, -1].sum() / sum(SIZES) == pytest.approx(0.75, abs=1e-5)
    assert bo.verify(plan).passed


def test_a_cap_in_the_mean_says_how_many_draws_break_it():
    plan = bo.solve(problem(draws={"q0": [0.02, 0.3]}, constraints=[bo.SalesRate("plant", max=0.08)]))
    assert plan.constraints["plant"].binding
    assert any('"plant" holds in the mean' in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        ({"size": [SIZE, 4000]}, "draw 2: its size is 4,000, but 5,000 units are sold"),
        ({"channel.tv.half_life": [1, 2]}, "draw 1: .*a channel that has none"),
        ({"channel.radio.bp": [1, 2]}, "draw 1: .*radio"),
        ({"season.3": [1, 2]}, "market.season has 2 values"),
        ({"channel.tv.slope": [1, 2]}, "column of draws"),
        ({"price.elasticity": [1, 2]}, "draw 1: .*price"),
        ({"p0": np.linspace(0.1, 0.2, 1001)}, "1,000. Thin them out"),
    ],
)
def test_draws_that_make_no_sense_are_refused(draws, words):
    with pytest.raises(bo.InputError, match=words):
        bo.Problem(**launch(market={"adopted": 0.1, "season": SEASON}), draws=draws)


def test_a_file_keeps_the_letter_case_of_names_alone(tmp_path):
    header = "Draw;Market.Season.2;Channel.TV Spots.Half_Life;channel.web.bp.Young;PRICE.elasticity"
    (tmp_path / "draws.csv").write_text(f"{header}\n1;1,5;2;0,1;3\n")
    assert read_draws(tmp_path / "draws.csv").rows() == [
        {"market.season.2": 1.5, "channel.TV Spots.half_life": 2, "channel.web.bp.Young": 0.1, "price.elasticity": 3}
    ]


@pytest.mark.parametrize("stated", [launch(), {"market": LAUNCH.replace(bp=0.01, bq=0.05), "horizon": 12}])
def test_a_probability_is_the_share_of_the_draws_that_meet_a_target(stated):
    draws, target = {"q0": np.linspace(0.1, 0.2, 10)}, bo.Adoption("reach", at=12, min=0.7)
    mean, likely = (
        bo.solve(bo.Problem(**stated, draws=draws, constraints=[target.replace(probability=x)])) for x in (None, 0.8)
    )
    assert (mean.constraints["reach"].chance, likely.constraints["reach"].chance) == (0.5, 0.8)
    assert np.sort(likely.risk.adopters[:, -1])[2] / SIZE == pytest.approx(0.7, abs=1e-4)
    assert likely.constraints["reach"].shadow_price is None
    assert bo.verify(likely).passed
    boasting = {"reach": replace(mean.constraints["reach"], chance=0.6)}
    assert not bo.verify(mean.amended(constraints=boasting)).passed


@pytest.mark.parametrize(
    "stated",
    [launch(TV.replace(scale=None), CREATORS), {"market": LAUNCH.replace(bp=0.01, bq=0.05), "horizon": 12}],
)
def test_runs_spend_the_same_money_in_each_draw(stated):
    draws = {"size": [10_000, 150_000], "q0": [0.3, 0.1]}
    plan = bo.solve(bo.Problem(**stated | {"promotion": AMOUNTS}, network=bo.Ring(5), draws=draws))
    runs = bo.simulate(plan, runs=100_000)
    assert runs.profit == pytest.approx(plan.profit, abs=4 * runs.standard_error)
    assert runs.adoption[-1] == pytest.approx(plan.adoption(12), abs=0.01)


def test_a_stored_plan_over_draws_comes_back_whole():
    plan = bo.load(Path(__file__).parent / "stored" / "campaign_draws.json")
    assert plan.profit == 2344815.2178361895
    assert plan.risk.profits.tolist() == [1554010.4225316765, 2561787.7721692864, 2918647.458807608]
    assert plan.risk.adopters[:, -1].tolist() == [26629.91765539909, 37542.81819290559, 41247.74603828509]
    assert plan.problem.draws.rows()[0]["market.season.2"] == 1.8
    assert plan.state(12)[::2] * SIZES == pytest.approx(plan.risk.adopters[:, -1], rel=1e-6)


@pytest.mark.parametrize(("draws", "tolerance"), [(None, 2e-6), ({"p0": [0.001, 0.02]}, 2e-4)])
def test_a_slow_market_s_season_is_levelled_with_little_error(draws, tolerance):
    """Without word of mouth or spend, each year's sales are worth the same share of the year's before."""
    factors = np.array([0.6, 0.8, 1.1, 1.5])
    market = bo.Market(
        p0=0.001, q0=0, margin=1, discount=0.008, season=bo.Series(t=[0, 3, 6, 9], values=factors, repeat=12)
    )
    slow = bo.Problem(
        market=market,
        channels=[bo.Channel("tv", bp=0.001)],
        promotion=bo.Promotion(until=7),
        horizon=np.inf,
        draws=draws,
    )
    rates = np.outer([member.market.p0 for _, member in slow.members], factors)
    kept = np.exp(-3 * (rates + 0.008))
    worth = (kept.cumprod(axis=1) / kept * (1 - kept) * rates / (rates + 0.008)).sum(axis=1) / (1 - kept.prod(axis=1))
    assert bo.solve(slow).baseline == pytest.approx(worth.mean(), rel=tolerance)
    assert len(slow.breaks) < (20 if draws else 210)


def test_draws_that_disagree_widely_still_settle():
    """At their middle, the corrected NLP has a false optimum far from the true one."""
    doubtful = bo.Problem(
        market=bo.Market(p0=0.02, q0=0, discount=0.008, size=460_000, adopted=0.97),
        price=bo.Price(base=100, unit_cost=50, elasticity=7, max=130),
        channels=[
            bo.Channel("ref", bq=0.16, scale=11_000),
            bo.Channel("radio", bp=0.24, scale=1500, half_life=10, stock=0.8),
        ],
        promotion=bo.Promotion(until=12, periods=12),
        horizon=np.inf,
        draws={
            "p0": [0.044, 0.0, 0.088],
            "q0": [0.141, 0.027, 0.0],
            "channel.ref.bq": [0.244, 0.32, 0.315],
            "channel.radio.bp": [0.119, 0.234, 0.312],
            "channel.radio.half_life": [1.7, 4.1, 11.8],
            "price.elasticity": [8.8, 8.6, 9.5],
            "adopted": [0.986, 0.99, 0.993],
        },
    )
    plan = bo.solve(doubtful)
    assert bo.verify(plan).passed
    assert plan.solver.iterations < 400
