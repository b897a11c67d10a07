"""A label file's nodes that have no tie."""

import pytest

import bassopt as bo
from bassopt.files import stored_problem

SCENARIO = """
horizon = 5
[market]
p0 = 0.02
q0 = 0.3
bp = 0.01
bq = 0.1
margin = 100
discount = 0.01
[network]
file = "ties.csv"
segments = "labels.csv"
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "ties.csv").write_text("source,target\na,b\nb,c\n")
    (tmp_path / "labels.csv").write_text("node,segment\nx,far\na,near\nb,near\nc,far\ny,alone\nTotal,\n")
    (tmp_path / "s.toml").write_text(SCENARIO)
    return tmp_path / "s.toml"


def test_they_are_left_out_and_counted_unless_they_are_kept(scenario):
    graph = bo.load(scenario).network
    assert graph.names == ("a", "b", "c")
    assert "less 2 labels" in graph.reading and "network.keep_isolates = true" in graph.reading
    kept = graph.replace(keep_isolates=True)
    assert kept == bo.load(scenario, {"network.keep_isolates": "true"}).network
    assert (kept.names[3:], kept.labels[3:], kept.edges) == (("x", "y"), ("far", "alone"), 2)
    assert kept.reading.startswith("5 nodes") and "adds 2 nodes with no tie" in kept.reading
    assert kept.replace(keep_isolates=False) == graph
    assert kept.replace(directed=True).nodes == 5


@pytest.mark.parametrize(("first", "added"), [("who,village", ()), ("x,far", ("x",))])
def test_an_unknown_header_is_no_consumer(scenario, first, added):
    (labels := scenario.parent / "labels.csv").write_text(f"{first}\na,near\nb,near\nc,far\n")
    assert bo.read_graph(scenario.parent / "ties.csv", segments=labels, keep_isolates=True).names[3:] == added


def test_the_key_needs_labels(scenario):
    with pytest.raises(bo.InputError, match="keep_isolates"):
        bo.read_graph(scenario.parent / "ties.csv", keep_isolates=True)


@pytest.mark.parametrize("inline", [0, 100])
def test_a_saved_plan_keeps_them(scenario, monkeypatch, inline):
    monkeypatch.setattr(stored_problem, "MAX_INLINE_TIES", inline)
    plan = bo.solve(bo.load(scenario, {"network.keep_isolates": "true", "network.adopters": "x"}))
    assert plan.adoption(0) == pytest.approx(1 / 5)
    bo.save(plan, scenario.parent / "plan.json")
    (scenario.parent / "labels.csv").unlink()
    assert bo.load(scenario.parent / "plan.json").problem == plan.problem
