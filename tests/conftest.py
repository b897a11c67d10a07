import gc
import os
import signal

import pytest

# The tests run in several processes, and BLAS threads in each would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A run in the background inherits an ignored Ctrl-C, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The libraries hold millions of objects, and by default the collector would search them again and again.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of a test's name: gzip and xlsx hold the time, and every process must collect the same names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def unrendered(monkeypatch):
    """Charts are drawn on their axes but not laid out or rendered, for a test that doesn't look at the pictures."""
    monkeypatch.setattr("matplotlib.layout_engine.TightLayoutEngine.execute", lambda *_: None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def few_runs(monkeypatch):
    """Simulations make few runs by default, for a test that doesn't look at their figures."""
    monkeypatch.setattr("bassopt.solvers.simulation.sampling.DEFAULT_RUNS", (32, 200))
    monkeypatch.setattr("bassopt.solvers.seeding.sampling.MOST_VISITS", 100_000)
