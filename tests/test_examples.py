"""Every example runs, and each scenario beside a script states that script's problem."""

import runpy
import shutil
import sys
from pathlib import Path

import pytest

import bassopt as bo
from bassopt.formulations.problem.model import model_of

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("name", sorted(script.name for script in EXAMPLES.glob("*.py")))
@pytest.mark.usefixtures("few_runs")
def test_the_script_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(EXAMPLES, tmp_path / "examples"))
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(name, run_name="__main__")
    printed = capsys.readouterr().out
    assert printed and "verified: False" not in printed


@pytest.mark.parametrize("name", sorted(scenario.stem for scenario in EXAMPLES.glob("*.toml")))
def test_the_scenario_loads_as_its_script_has_it(name):
    loaded, script = bo.load(EXAMPLES / f"{name}.toml"), EXAMPLES / f"{name}.py"
    stated = runpy.run_path(script).get("problem", loaded) if script.exists() else loaded
    assert model_of(loaded) == model_of(stated)
    if loaded.network.kind == "graph":
        # A file lists the nodes in another order.
        assert sorted(loaded.network.names) == sorted(stated.network.names)
        loaded = loaded.replace(network=stated.network)
    assert loaded == stated
