import os
import signal

# The tests run in several processes, and BLAS threads in each would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A run in the background inherits an ignored Ctrl-C, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of a test's name: gzip and xlsx hold the time, and every process must collect the same names."""
    return argname if isinstance(val, bytes) else None
