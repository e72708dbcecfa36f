"""If one of these fails after an upgrade of Numba, mend ambifix/runtime/numba_internals.py."""

import os
import subprocess
import sys

import pytest

from ambifix.runtime import cache

pytestmark = pytest.mark.slow

PROBE = """
import numpy as np
from ambifix.numerics.screening import is_bounded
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
