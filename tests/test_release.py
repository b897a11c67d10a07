"""What users' scripts rely on, as public.json records it. An addition passes; a removal or a change fails.

Record each addition there when it is released, and never edit an earlier entry.
"""

import dataclasses
import inspect
import json
import pkgutil
import shlex
from functools import reduce
from pathlib import Path

import pytest
import typer
from support import problem

import bassopt as bo
from bassopt import paper
from bassopt.cli import main
from bassopt.cli.app import app
from bassopt.paper.figures import Figure, Printed
from bassopt.paper.uniform import Halves
from bassopt.solvers.simulation import sampling

PUBLIC = json.loads((Path(__file__).parent / "public.json").read_text())
TYPES = {bool: "boolean", str: "text", int: "number", float: "number", type(None): "null"}

SCENARIO = """
horizon = 5
market = { p0 = 0.01, q0 = 0.1, bp = 0.01, bq = 0.1, margin = 1000, discount = 0.01 }
constraint = [{ name = "cap", on = "spend-rate", max = 1000 }]
"""
FILES = {
    "bass.toml": SCENARIO,
    "graph.toml": SCENARIO + 'network = { file = "ties.csv" }',
    "ties.csv": "a,b\nb,c\nc,a\n",
    "draws.csv": "p0\n0.01\n0.02\n",
    "sales.csv": "year,sales\n2001,96\n2002,238\n2003,1045\n2004,1267\n2005,1673\n2006,1500\n2007,900\n2008,400\n",
    "launch.csv": (Path(__file__).parents[1] / "examples" / "launch_sales.csv").read_text(),
}


def parameters(call):
    """Each parameter as `name` or `name=default`, with a `*` before those that are by keyword only."""
    signature = inspect.signature(call.__init__ if inspect.isclass(call) else call)
    given = [each for each in signature.parameters.values() if each.name != "self"]
    spelt = [each.name + ("" if each.default is each.empty else f"={each.default!r}") for each in given]
    spelt.insert(sum(each.kind is not each.KEYWORD_ONLY for each in given), "*")
    return spelt


def flags(name):
    """A command's arguments and options, in the form of `parameters`. One with `...` repeats."""
    group = typer.main.get_command(app)
    arguments, options = [], []
    for each in (group.commands[name] if name else group).params:
        value = "..." * (each.multiple or each.nargs < 0) + ("" if each.required else f"={each.default}")
        if each.param_type_name == "argument":
            arguments.append(f"{each.metavar.strip('[].')}{value}")
        else:
            options += [f"{flag}{value}" for flag in (*each.opts, *each.secondary_opts)]
    return [*arguments, "*", *options]


def breaks(released, now):
    """What would stop a call that was written for the `released` parameters."""
    leading = released[: released.index("*")]
    # A parameter that was required may gain a default.
    now = [name if (name := new.partition("=")[0]) in released else new for new in now]
    moved = [old for old, new in zip(leading, now, strict=False) if old != new]
    required = [new for new in now if new not in released and "=" not in new]
    return {*(set(released) - set(now)), *moved, *required}


def attributes(kind):
    return {*dir(kind), *(field.name for field in dataclasses.fields(kind))}


def keys(value, path=""):
    """Each value in a JSON document, as its path and its type."""
    if isinstance(value, dict):
        return {f"{path}: object"}.union(*(keys(item, f"{path}.{name}") for name, item in value.items()))
    if isinstance(value, list):
        return {f"{path}: list"}.union(*(keys(item, f"{path}[]") for item in value))
    return {f"{path}: {TYPES[type(value)]}"}


def reached(name):
    return reduce(getattr, name.split("."), bo)


@pytest.fixture(scope="module")
def parts():
    """The results that have no name in `bassopt`, and are reached through those that do."""
    limited = problem(5, constraints=[bo.Budget("total", max=30)])
    plan = bo.solve(limited)
    rest = bo.replan(plan, at=1, adopted=0.02, refit=True)
    return {
        "Plan.actuals": rest.actuals,
        "Plan.refit": rest.refit,
        "Plan.model": plan.model,
        "Plan.constraints[]": plan.constraints["total"],
        "Plan.sensitivities()": plan.sensitivities(),
        "Plan.sensitivities()[]": plan.sensitivities()["market.p0"],
        "Plan.risk": bo.solve(limited, draws={"p0": [0.01, 0.02]}).risk,
        "Plan.table()": plan.table(),
        "Verification.checks[]": bo.verify(plan).checks[0],
        "Evaluation.broken[]": bo.evaluate(limited, flat=40).broken["total"],
        "to_casadi()": bo.to_casadi(limited),
        "to_pyomo()": bo.to_pyomo(limited.assign({"promotion.periods": 2})),
    }


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        Path(name).write_text(content)
    monkeypatch.setattr(sampling, "DEFAULT_RUNS", (32, 32))
    # The real reproduction takes most of a minute, and only its form matters here.
    figures = {1: Figure("", (), (Printed("", "1%", 0.01),))}
    halves = Halves(1, 1, 1, {"advertising": [1]})
    monkeypatch.setattr(paper, "reproduce", lambda: paper.Reproduction(figures, halves, {}, 1, 0))


def test_no_name_goes():
    assert set(PUBLIC["names"]) <= set(bo.__all__)
    assert all(callable(reached(name)) for name in bo.__all__)


def test_no_submodule_hides_a_verb():
    assert not {module.name for module in pkgutil.iter_modules(bo.__path__)} & set(bo.__all__)


def test_the_errors_keep_their_bases():
    assert all(issubclass(error, bo.BassoptError) for error in (bo.InputError, bo.InfeasibleError, bo.ConvergenceError))
    assert issubclass(bo.InputError, ValueError)


@pytest.mark.parametrize("name", PUBLIC["calls"])
def test_calls_keep_their_parameters(name):
    assert not breaks(PUBLIC["calls"][name].split(", "), parameters(reached(name)))


@pytest.mark.parametrize("name", PUBLIC["attributes"])
def test_results_keep_their_attributes(name, parts):
    found = set(dir(parts[name])) if name in parts else attributes(reached(name))
    assert set(PUBLIC["attributes"][name].split()) <= found


@pytest.mark.parametrize("name", PUBLIC["commands"])
def test_commands_keep_their_flags(name):
    assert not breaks(PUBLIC["commands"][name].split(), flags(name))


@pytest.mark.parametrize("line", PUBLIC["json"])
def test_commands_keep_their_json_keys(line, folder, capsys):
    main([*shlex.split(line), "--json"])
    assert set(PUBLIC["json"][line]) <= keys(json.loads(capsys.readouterr().out))


def test_a_plan_with_own_parts_keeps_its_json_keys(tmp_path):
    bo.save(bo.load(Path(__file__).parent / "stored" / "own_equations.json"), tmp_path / "plan.json")
    assert set(PUBLIC["plan.json with own parts"]) <= keys(json.loads((tmp_path / "plan.json").read_text()))


@pytest.mark.parametrize("name", PUBLIC["plan.json of a campaign"])
def test_a_campaign_keeps_its_json_keys(name, tmp_path):
    bo.save(bo.load(Path(__file__).parent / "stored" / name), tmp_path / "plan.json")
    assert set(PUBLIC["plan.json of a campaign"][name]) <= keys(json.loads((tmp_path / "plan.json").read_text()))


@pytest.mark.parametrize(
    ("now", "passes"),
    [
        ("a b=1 * c=2", True),
        ("a b=1 d=3 * e=4 c=2", True),
        ("a b=1 c=2 *", True),
        ("a=0 b=1 * c=2", True),
        ("a * c=2", False),
        ("a * b=1 c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a b=1 * c=3", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_only_additions_pass(now, passes):
    assert (not breaks(["a", "b=1", "*", "c=2"], now.split())) == passes
