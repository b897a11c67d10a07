"""Reports in a real browser, plots, and users' names staying text in both."""

import base64
import html
import json
import re
import shutil

import matplotlib
import pytest
from matplotlib.figure import Figure
from support import CASES, problem

import bassopt as bo
from bassopt.cli import main
from bassopt.display.words import brief, number, percent

NAME = '_<img src=x onerror="alert(1)">$\\bad{$ 市'
SCENARIO = f"""
horizon = 12
time_unit = "month"
start = 2027-01-01
segment = [{{ name = '{NAME}', share = 0.5, p0 = 0.02 }}, {{ name = '{"long" * 30}', share = 0.5 }}]
constraint = [{{ name = '{NAME}', on = "budget", max = 30e6 }}]
market = {{ p0 = 0.01, q0 = 0.1, bp = 0.01, bq = 0.1, margin = 1000, discount = 0.01, size = 1e6 }}
promotion = {{ targeted = true }}
"""
OFFLINE = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
KITE, BASS = CASES / "feedback-kite.toml", CASES / "paper-infinite-T20.toml"


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    named = folder / "<b>$x.toml"
    named.write_text(SCENARIO, encoding="utf-8")
    commands = {
        "names": ["solve", named],
        "graph": ["solve", KITE, "--set", "network.model=message-passing", "--no-verify"],
        "evaluate": ["evaluate", CASES / "limit-budget.toml", "--flat", "50"],
        "sweep": ["sweep", named, "--vary", "horizon=6,12", "--verify"],
        "compare": ["compare", named, BASS],
    }
    for name, command in commands.items():
        assert main([*map(str, command), "--out", str(folder / name)]) == 0
    return {name: folder / name / "report.html" for name in commands}


def test_reports_open_offline_at_desktop_and_phone_width(reports):
    api = pytest.importorskip("playwright.sync_api", reason="playwright isn't installed")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium isn't installed")
    with api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page()
        events = []
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", events.append)
        page.on("request", lambda request: events.append(request.url))
        for file in reports.values():
            page.goto(file.as_uri())
            assert page.evaluate("document.images.length && [...document.images].every(i => i.naturalWidth > 0)")
            for width in (1280, 360):
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width, file
            assert page.evaluate("[...document.querySelectorAll('.grid')].every(g => g.scrollWidth <= g.clientWidth)")
        page.goto(reports["names"].as_uri())
        assert NAME in page.inner_text("body") and page.inner_text(".subject") == "Scenario: <b>$x"
    assert set(events) == {file.as_uri() for file in reports.values()}


def test_a_report_has_its_parts_in_order(reports):
    text = reports["names"].read_text(encoding="utf-8")
    assert re.findall("<h2>(.*)</h2>", text) == [
        *("What the plan does", "The schedule", "Finance", "Channels", "Segments", "Constraints and their prices"),
        *("Assumptions", "The network", "Verification", "To reproduce this"),
    ]
    assert text.index("The best plan earns") < text.index("<h2>") and "2027-12-01" in text and "<img src=x" not in text
    drawn = [base64.b64decode(image).decode() for image in re.findall('base64,([^"]*)', text)]
    assert "$\\bad{$ 市" in drawn[1] and "NLP multipliers" in drawn[-2]


def test_a_graph_adds_its_picture_the_band_and_the_bound(reports):
    text = reports["graph"].read_text(encoding="utf-8")
    assert re.search(r"<p>This plan earns about [^<]*; the best schedule earns [^<]* never understates adoption", text)
    assert "an upper bound" in text and "ignores the network" in text
    assert "along which word of mouth spreads" in text and "against simulations" in text


@pytest.mark.parametrize("name", ["names", "graph"])
def test_the_scenario_in_a_report_reproduces_it(reports, name):
    folder, text = reports[name].parent, reports[name].read_text(encoding="utf-8")
    (folder / "scenario.toml").write_text(html.unescape(re.search("<pre>(.*?)</pre>", text, re.S)[1]), encoding="utf-8")
    assert bo.load(folder / "scenario.toml") == bo.load(folder / "plan.json").problem


def test_the_command_in_a_report_keeps_its_options(reports):
    assert "scenario.toml --vary horizon=6,12 --verify<" in reports["sweep"].read_text(encoding="utf-8")


def test_results_draw_on_given_axes_and_show_in_a_notebook():
    plan, settings = bo.solve(problem()), dict(matplotlib.rcParams)
    results = (
        plan,
        bo.evaluate(problem(), flat=30),
        bo.sweep(problem(), {"horizon": [10, 20]}),
        bo.compare({"$a$": problem(), "<b>": problem(10)}),
    )
    for result in results:
        axes = Figure().subplots(1, 2)
        assert result.plot(axes) is axes and all(ax.lines for ax in axes)
        assert "820.11" in str(result) and "820.11" in result._repr_html_() and "<b>" not in result._repr_html_()
    t, spend = plan.plot(Figure().subplots()).lines[0].get_data()
    assert spend == pytest.approx(plan.spend(t)["p"])
    assert dict(matplotlib.rcParams) == settings
    with pytest.raises(bo.InputError, match="axes"):
        plan.plot("left")


def test_a_result_prints_with_its_warnings():
    late = bo.evaluate(problem(), {"start": [0], "end": [30], "p": [9]})
    assert "Warning: the schedule's spend after the horizon" in repr(late)
    assert "Warning: 1 of 2 points failed" in bo.sweep(problem(), {"horizon": [-1, 5]})._repr_html_()


def test_numbers_as_people_write_them():
    assert [number(value) for value in (1922615677.2, 820.1145, 0.0123456, -0.0, 1e-9)] == [
        *("1,922,615,677", "820.11", "0.012346", "0", "1e-09")
    ]
    assert (number(-1e-9, like=820.0), brief(1200.0), brief(0.5)) == ("0.00", "1,200", "0.5")
    assert (percent(1.1835, signed=True), percent(-1e-12), percent(None)) == ("+118.3%", "0.00%", "n/a")


def test_a_constraint_added_to_an_export_leaves_no_empty_column():
    nlp = bo.to_casadi(problem())
    nlp.add("ads", nlp.integral(nlp.spend["p"]) <= 8)
    assert "Constraint Value Binding Shadow price Unit ads 8 yes" in " ".join(str(bo.solve(nlp)).split())


def test_the_plan_that_ignores_the_network_is_marked_where_it_breaks_a_constraint(reports, tmp_path, capsys):
    keys = ("network.model=message-passing", "constraint.t.on=adoption", "constraint.t.at=5", "constraint.t.min=0.6")
    assert main(["solve", str(KITE), *(f"--set={key}" for key in keys), "--no-verify", "--out", str(tmp_path)]) == 0
    for text in (capsys.readouterr().out, html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))):
        assert re.search(
            r'ignores it breaks constraint "t" \(0\.\d+, where it should be at least 0.6', " ".join(text.split())
        )
    assert json.loads((tmp_path / "plan.json").read_text(encoding="utf-8"))["ignoring_network"]["breaks"] == ["t"]
    assert "breaks" not in reports["graph"].read_text(encoding="utf-8")
