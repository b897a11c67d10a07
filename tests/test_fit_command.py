"""`bassopt fit` on a campaign: its options, the scenario that it writes or updates, and its closing lines."""

import json
import math
import shlex
from pathlib import Path

import pytest
from fits import launch, write

import bassopt as bo
from bassopt.cli import main

LAUNCH = launch(1)
CAMPAIGN = "fit sales.csv --channel tv --channel referrals:q --price price --season"
PLAIN = "fit sales.csv --spend none --lift p=20000:10%..40% --margin 40 --annual-discount 0.1 --draws 0"
EDITED = """\
# Our plan for next year.
HORIZON = 9   # agreed with finance
currency = "EUR"

[market]
p0 = 0,5      # a guess
annual_discount = 0,08

[price]
base = 1
unit_cost = 55
elasticity = 9

[[channel]]
name = "tv"   # the big one
response = "hill"
during = [0, 6]

[[constraint]]
name = "total"
on = "budget"
max = 1e5     # the board's limit
"""


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(Path("sales.csv"), {name: column[:30] for name, column in LAUNCH.table.items()})

    def run(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        return status, " ".join(out.split()), err

    return run


def test_two_commands_lead_from_a_campaign_s_sales_to_a_plan_over_draws(run):
    options = "--unit-cost 50 --annual-discount 0.1 --until 2021-01-01 --horizon 12 --draws 4 --holdout 2"
    status, out, _ = run(f"{CAMPAIGN} --fix tv.half_life=0.5..2 {options} --out out --json")
    scenario, shown = bo.load("out/scenario.toml"), json.loads(out)
    assert (status, scenario.campaign, scenario.promotion.draws_share) == (0, 3, "amounts")
    assert scenario.channels[1].bq == shown["channels"]["referrals"]["bq"]
    assert {"market.season", "price.elasticity", "channel.tv.half_life"} <= set(scenario.fit.keys)
    assert (scenario.fit.t[0], scenario.fit.t[-1], len(scenario.fit.sales)) == (-30, 0, 30)
    assert scenario.fit.greatest_spend["tv"] == max(LAUNCH.table["tv"][:30])
    assert "split by the channel that brought them" in Path("out/report.html").read_text(encoding="utf-8")
    status, out, _ = run("solve out/scenario.toml --draws out/draws.csv --json")
    assert (status, json.loads(out)["verification"]["passed"]) == (0, True)


@pytest.mark.parametrize("channels", ["--channel x=tv+referrals:q", "--channel x:q=tv --channel x=referrals"])
def test_columns_add_up_on_the_command_line(run, channels):
    shown = json.loads(run(f"fit sales.csv {channels} --response x=log --json")[1])["channels"]
    spent = sum(LAUNCH.table["tv"][:30]) + sum(LAUNCH.table["referrals"][:30])
    assert (list(shown), shown["x"]["bp"], shown["x"]["scale"]) == (["x"], 0, pytest.approx(spent / 30))


def test_the_closing_lines_tell_of_a_plan_that_only_pulls_sales_forward(run):
    assert "only pulls sales forward" in (out := run(f"{PLAIN} --horizon 6")[1])
    assert "--until 6 in place of --horizon 6" in out
    assert "forward" not in run(f"{PLAIN} --horizon 200")[1]
    assert "forward" not in run(f"{PLAIN} --until 6 --out out")[1]
    problem = bo.load("out/scenario.toml")
    assert (problem.horizon, problem.campaign) == (math.inf, 6)


def test_out_keeps_an_edited_scenario_and_names_stale_files(run):
    scenario = Path("out/scenario.toml")
    run(f"{PLAIN} --until 6 --out out")
    assert "scenario" not in run(f"{PLAIN} --until 7 --out out")[2]
    scenario.write_text(edited := scenario.read_text().replace("margin = 40", "margin = 45"))
    for name in ("plan.json", "draws.csv", "notes.txt"):
        Path("out", name).touch()
    warnings = json.loads(run(f"{PLAIN} --until 8 --out out --json")[1])["warnings"]
    assert (Path("out/scenario.old.toml").read_text(), bo.load(scenario).campaign) == (edited, 8)
    assert "kept as scenario.old.toml" in warnings[-2]
    assert warnings[-1].startswith("draws.csv and plan.json in out are stale")


def test_into_updates_the_fitted_keys_and_keeps_all_else(run):
    file = Path("ours.toml")
    file.write_bytes(EDITED.replace("\n", "\r\n").encode())
    status, out, err = run(f"{CAMPAIGN} --into ours.toml --json")
    shown, problem, text = json.loads(out), bo.load(file), file.read_bytes().decode()
    assert (status, text.count("\n")) == (0, text.count("\r\n"))
    assert all(line.partition("#")[2] in text for line in EDITED.splitlines())
    assert (problem.horizon, problem.currency, problem.constraints[0].max) == (9, "EUR", 1e5)
    assert (problem.market.annual_discount, problem.price.unit_cost, problem.channels[0].during) == (0.08, 55, (0, 6))
    assert "in channel.tv it changed response" in err

    fresh = bo.fit("sales.csv", channels=LAUNCH.channels, price="price", season=True)
    fresh = fresh.problem(unit_cost=55, annual_discount=0.08, horizon=9)
    assert (problem.market, problem.price, problem.start, problem.fit) == (
        fresh.market,
        fresh.price,
        fresh.start,
        fresh.fit,
    )
    assert tuple(channel.replace(during=None) for channel in problem.channels) == fresh.channels
    assert problem.market.p0 == shown["p0"]
    run(f"{CAMPAIGN} --into ours.toml")
    assert file.read_bytes().decode() == text


def test_into_names_the_draws_and_the_budgets_that_it_leaves_behind(run):
    Path("ours.toml").write_text(f'start = 2020-01-01\ntime_unit = "month"\n{EDITED}')
    Path("draws.csv").touch()
    err = run(f"{CAMPAIGN} --into ours.toml")[2]
    assert "draws.csv is stale" in err and "out of any budget" in err
    assert "stale" not in run(f"{CAMPAIGN} --into ours.toml --draws 2 --out .")[2]


def test_into_needs_no_response_and_takes_inline_tables(run):
    Path("ours.toml").write_text(
        "horizon = 5\nmarket = { p0 = 1, q0 = 1, bp = 0.01, bq = 0, margin = 9, discount = 0 }"
    )
    found = bo.fit("sales.csv", spend={})
    assert found.into("ours.toml", margin=7, annual_discount=0.1, until=4) == ()
    problem = bo.load("ours.toml")
    assert (problem.market.size, problem.market.bp, problem.market.margin, problem.campaign) == (found.size, 0.01, 7, 4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("HORIZON = 9", 'time_unit = "week"\nhorizon = 9', "--time-unit week"),
        ("HORIZON = 9", "horizon = 2019-01-01", "before the start"),
        ('response = "hill"', 'cost = "per-sale"', "paid per-sale"),
        ("[price]\nbase = 1\nunit_cost = 55\nelasticity = 9", "margin = 3", "--unit-cost"),
        ("[market]", "[market", "isn't valid TOML"),
    ],
)
def test_a_scenario_that_can_t_take_the_fit_is_left_as_it_is(run, old, new, message):
    Path("ours.toml").write_text(text := EDITED.replace(old, new))
    status, _, err = run(f"{CAMPAIGN} --into ours.toml")
    assert (status, Path("ours.toml").read_text()) == (2, text)
    assert message in err
