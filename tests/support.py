"""The paper's parameters and the table of reference cases, shared by the tests."""

import json
from importlib.util import find_spec
from pathlib import Path

import pytest

import bassopt as bo

CASES = Path(__file__).parent / "cases"
EXPECTED = {
    name: values
    for name, values in json.loads((CASES / "expected.json").read_text()).items()
    if (CASES / f"{name}.toml").exists()
}

BACKENDS = [
    "casadi",
    pytest.param("cyipopt", marks=pytest.mark.skipif(not find_spec("cyipopt"), reason="cyipopt isn't installed")),
]

MARKET = bo.Market(p0=0.01, q0=0.1, bp=0.01, bq=0.1, margin=1000, discount=0.01)
GROUPS = (bo.Segment("one", share=0.5), bo.Segment("two", share=0.5, p0=0.02, q0=0.2, bp=0.02, bq=0.2))


def problem(horizon=20, **keys):
    """A problem with the paper's parameters, and whatever keys differ."""
    return bo.Problem(**{"market": MARKET, "horizon": horizon, **keys})


def case(name):
    return bo.load(CASES / f"{name}.toml")
