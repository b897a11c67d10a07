"""Kernels work whether or not their machine code can be kept."""

from numba.core import caching

from bassopt.formulations.compiled import kernel


def twice(x):
    return 2 * x


def test_a_kernel_is_cached_where_it_can_be_and_compiled_anew_elsewhere(monkeypatch):
    assert kernel(twice).stats.cache_path

    def read_only(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    compiled = kernel(twice)
    assert compiled(4) == 8 and compiled.stats.cache_path is None
