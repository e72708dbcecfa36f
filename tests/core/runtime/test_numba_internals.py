"""If one of these fails after an upgrade of Numba, mend ambifix/runtime/numba_internals.py."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core import errors

from ambifix.runtime import cache, numba_internals
from ambifix.runtime.jit import allocating_kernel, kernel

PROBE = """
import numpy as np
from ambifix.kernels.screening import is_bounded
from ambifix.runtime.cache import cache_folder
assert is_bounded(np.ones(2), 3.0)
print(len(is_bounded.stats.cache_hits), cache_folder())
"""


def probe(**variables):
    output = subprocess.check_output(
        [sys.executable, "-c", PROBE], env=os.environ | variables, text=True
    )
    return output.split()


def test_a_second_start_loads_from_the_cache(tmp_path):
    def hits():
        return probe(AMBIFIX_CACHE_DIR=str(tmp_path))[0]

    assert [hits(), hits()] == ["0", "1"], "Numba no longer uses our cache and its locator."
    (file,) = tmp_path.rglob("*.nbc")
    damaged = bytearray(file.read_bytes())
    damaged[len(damaged) // 3] ^= 1
    for contents in (b"", damaged):
        file.write_bytes(contents)
        assert [hits(), hits()] == ["0", "1"], "Damage must be a miss, and the file be replaced."


def test_it_runs_where_the_usual_folders_cannot_be_made(tmp_path):
    nowhere = f"{os.devnull}/cache"
    folder = probe(AMBIFIX_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere, TMPDIR=str(tmp_path))[1]
    assert folder.startswith(str(tmp_path))


def test_without_a_home_no_folder_is_named_after_the_tilde(tmp_path, monkeypatch):
    for name in ("AMBIFIX_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)
    monkeypatch.chdir(tmp_path)
    assert cache.cache_folder.__wrapped__().is_absolute()
    assert list(tmp_path.iterdir()) == []


def test_reference_counts_can_be_turned_off():
    with pytest.raises((errors.NumbaError, RuntimeError), match="NRT"):
        kernel(lambda: np.empty(2)[0])()


def test_a_callee_is_compiled_once_for_all_constants():
    callee = allocating_kernel(lambda x: x + 1)
    assert allocating_kernel(lambda: callee(1) + callee(2))() == 5
    assert len(callee.signatures) == 1, "The hook into get_call_template no longer works."


def test_arguments_are_borrowed_and_results_are_owned(monkeypatch):
    monkeypatch.setattr(numba_internals, "cache_folder", lambda: None)  # Cached code has no text.
    doubled, values = allocating_kernel(lambda values: 2 * values), np.ones(3)
    references = sys.getrefcount(values)
    result = doubled(values)
    assert (result.tolist(), sys.getrefcount(values)) == ([2, 2, 2], references)
    assert result.base is not None, "A kernel's result no longer keeps its memory alive."
    (code,) = doubled.inspect_llvm().values()
    assert "@numba_adapt_ndarray" in code, "The hook into get_python_api no longer works."
    assert type(result) is np.ndarray
    assert "@ambifix_ndarray" in code, "The hook into unserialize no longer works."


def test_loops_are_not_unrolled(monkeypatch):
    def scale(values, factor):
        for i in range(len(values)):
            values[i] *= factor

    monkeypatch.setattr(numba_internals, "cache_folder", lambda: None)
    compiled, values = kernel(scale), np.ones(21)
    compiled(values, 3.0)
    assert (values == 3).all()
    (code,) = compiled.inspect_llvm().values()
    assert code.count("= fmul ") <= 2, "The hook into post_lowering no longer works."
