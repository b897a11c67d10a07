"""The forms that a file of actuals may take, and the faults that are named by their row."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support import GROUPS, MARKET, problem

import bassopt as bo
from bassopt.files.actuals import ActualsReader
from bassopt.files.actuals_start import PlanStart
from bassopt.files.sheets import xlsx_bytes

MONTHLY = problem(12, market=MARKET.replace(size=10_000), time_unit="month", start=datetime.date(2027, 1, 1))
NAMED = MONTHLY.replace(
    market=MONTHLY.market.replace(bp=None, bq=None, margin=None),
    channels=[bo.Channel("TV", bp=0.01), bo.Channel("paid search", bp=0.01)],
    price=bo.Price(base=30, unit_cost=10, elasticity=2),
)


@pytest.fixture
def read(tmp_path):
    def reading(content, scenario=MONTHLY, adopted=0.0):
        if isinstance(content, str | bytes):
            (file := tmp_path / "actuals.csv").write_bytes(content.encode() if isinstance(content, str) else content)
            content = file
        booked = scenario.period_edges if len(scenario.period_edges) else np.arange(scenario.horizon + 1)
        return ActualsReader(PlanStart(scenario, adopted), booked).read(content)

    return reading


@pytest.mark.parametrize(
    "text",
    [
        "start,end,sales,p,q\n0,1,100,5,1\n1,2,1200.5,6,2\n",
        "From,To,Units sold,Advertising,Referrals\n2027-01-01,2027-01-31,100,5,1\n2027-02-01,2027-02-28,1200.5,6,2\n",
        "start,end,sales,p,q\n2027-01,2027-01,100,5,1\n2027-02,2027-02,1200.5,6,2\n",
        "start,end,sales,p,q\n01/01/2027,01/02/2027,100,5,1\n01/02/2027,01/03/2027,1200.5,6,2\n",
        "Launch\n\nMonat;Absatz;p (EUR);q (EUR)\nFeb 2027;1.200,5;6;2\nJan 2027;100;5;1\nSumme;1.300,5;11;3\n",
        "date,sales,p,q,notes\n2027-01-01,100,5,1,launch\n2027-02-01,1200.5,6,2,\n2027-03-01,,,,\n",
        "date,sales,p,q\n2027-01-31,100,5,1\n2027-02-28,1200.5,6,2\n",
        "year,month,planned sales,sales,revenue,p,q\n2027,1,9,100,7,5,1\n2027,2,9,1200.5,7,6,2\n",
        "month,cumulative sales,p,q\n1,100,5,1\n2,1300.5,6,2\n",
        "month,iPhones,p,q\nJan,100,5,1\nFeb,1200.5,6,2\n",
        "t,sales,p,q\n1,100,5,1\n2,1200.5,6,2\n",
        "sales,p,q\n100,5,1\n1200.5,6,2\n",
        "month,2027-01,2027-02\nsales,100,1200.5\np,5,6\nq,1,2\n",
        "month,sales,p,q\n2026-08,,0,0\n2026-12,40,0,0\n2027-01,100,5,1\n2027-02,1200.5,6,2\n2027-03F,900,1,1\n",
        xlsx_bytes(
            {
                "Plan": (["month", "sales", "p", "q"], [[1, 9, 9, 9]]),
                "Actuals": (["month", "sales", "p", "q"], [[1, 100, 5, 1], [2, 1200.5, 6, 2]]),
            }
        ),
        pd.DataFrame(
            {"sales": [100, 1200.5], "p": [5, 6], "q": [1, 2]}, pd.period_range("2027-01", periods=2, freq="M")
        ),
    ],
    ids=range(16),
)
def test_each_form_gives_the_same_periods(text, read):
    rows = read(text)
    assert (list(rows.edges), list(rows.sales)) == ([0, 1, 2], [100, 1200.5])
    assert {name: list(amounts) for name, amounts in rows.spend.items()} == {"p": [5, 6], "q": [1, 2]}


@pytest.mark.parametrize(
    ("times", "unit", "edges"),
    [
        ({"month": ["2027-01"]}, "month", [1]),
        ({"date": ["2027-01-01"]}, "month", [1]),
        ({"date": ["2027-01-31"]}, "month", [1]),
        ({"quarter": ["Q1 2027"]}, "month", [3]),
        ({"quarter": [1, 2]}, "month", [3, 6]),
        ({"date": ["2027-01-01", "2027-04-01"]}, "month", [3, 6]),
        ({"start": ["2027-01-01"], "end": ["2027-02-01"]}, "day", [31]),
        ({"start": ["2027-01-01"], "end": ["2027-01-31"]}, "month", [1]),
        ({"week": ["2027-01-01", "2027-01-08", "2027-01-15"]}, "month", [7 / 31, 14 / 31, 21 / 31]),
        ({"week ending": ["2027-01-07", "2027-01-14"]}, "week", [1, 2]),
        ({"date": ["2027-01-31", "2027-02-28", "2027-03-15"]}, "month", [1, 2, 2 + 15 / 31]),
        ({"end": [1, 2.5]}, "month", [1, 2.5]),
        ({"start": [0, 0.9999], "end": [1.0001, 2.0004]}, "month", [1, 2]),
    ],
)
def test_the_plans_start_tells_what_a_date_covers(times, unit, edges, read):
    scenario = MONTHLY.replace(time_unit=unit, horizon=48, promotion=bo.Promotion(periods=unit.replace("day", "month")))
    assert list(read(times | {"sales": [1] * len(edges)}, scenario).edges) == pytest.approx([0, *edges])


def test_named_channels_and_the_price_are_found_and_what_is_missing_is_said(read):
    rows = read("month,sales,tv spend,Paid_Search (EUR),Avg price\n1,10,,n/a,29.9\n2,20,5,7,\n", NAMED)
    assert list(rows.spend["TV"]) == [0, 5]
    assert np.isnan([rows.spend["paid search"][0], rows.controls["price"][1]]).all()
    assert "count as 0" in rows.warnings[0]
    assert [warning.partition(".")[0] for warning in rows.warnings[1:]] == [
        '"paid search" isn\'t known on line 2',
        '"price" isn\'t known on line 3',
    ]
    assert '"paid search", "price" and "TV"' in read("month,sales,TV\n1,10,\n", NAMED).warnings[0]


def test_targeted_spend_is_by_segment_or_in_all(read):
    targeted = MONTHLY.replace(segments=GROUPS, promotion=bo.Promotion(targeted=True))
    rows = read("month,sales,p,q:one,q:two\n1,10,1,2,3\n", targeted)
    assert (list(rows.spend), rows.warnings) == (["p", "q:one", "q:two"], ())
    with pytest.raises(bo.InputError, match="same channel"):
        read("month,sales,p,p:one\n1,10,1,2\n", targeted)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end,sales\n0,1,5\n2,3,5\n", "gap: line 3 starts at 2"),
        ("start,end,sales\n1,2,5\n", "gap: line 2 starts at 1"),
        ("month,sales\n2027-01,5\n2027-03,5\n", "gap: line 3"),
        ("date,sales\n2027-01-01,5\n2027-03-01,5\n", "gap: line 3"),
        ("date,sales\n2027-01-01,5\n2027-02-01,5\n2027-04-01,5\n", "gap: line 4"),
        ("date,sales\n2027-02-01,5\n2027-03-01,5\n", "gap: line 2"),
        ("month,sales\n1,5\n3,5\n", "gap: line 3"),
        ("t,sales\n1,5\n2,5\n4,5\n", "gap: line 4"),
        ("start,end,sales\n0,1.5,5\n1,2,5\n", "overlap: line 3"),
        ("date,sales\n2027-01-01,5\n2027-01-01,5\n", "overlap: line 3"),
        ("start,end,sales\n-1,1,5\n", "line 2 overlaps the plan's start"),
        ("start,end,sales\n0,0,5\n", "line 2 doesn't end after"),
        ("month,sales,p,radio\n1,5,1,\n2,5,1,4\n", r'holds 4 on line 3: .*"radio"'),
        ("month,sales,sales promotion\n1,5,4\n", 'unknown channel "sales promotion"'),
        ("month,sales,prime time\n1,5,2400\n2,5,1800\n", 'unknown channel "prime time"'),
        ('{"format": 1}', "it is JSON"),
        ("month,sales\n2026-12,5\n2027-02,5\n", "gap: line 3"),
        ("month,sales,price\n1,5,20\n", "sets no price"),
        ("month,radio,p\n1,5,1\n", 'needs a column "sales"'),
        ("month,sales\n1,5000\n2,4500\n", "by line 3 the sales come to 9,500, but the market holds only 9,000"),
        ("month,sales\n1,5\n2,-1\n", "-1 on line 3"),
        ("month,sales\n1,\n2,5\n", "empty on line 2"),
        ("month,sales,p\n1,5,-3\n", "-3 on line 2"),
        ("month,sales,p\n1,,\n", "is empty. Fill it in"),
        ("month,cumulative sales\n1,1005\n", "running total"),
        ("start,end,sales\n0,12,5\n", "line 2 reaches the campaign's end"),
        ("start,end,sales\n", "no row|empty"),
    ],
)
def test_a_fault_is_named_with_its_row(text, message, read):
    with pytest.raises(bo.InputError, match=f"^actuals.csv: .*({message})"):
        read(text, adopted=0.1)
