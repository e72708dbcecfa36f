import os
import subprocess
import sys

PROBE = """
import numpy as np
from ambifix.kernels.screening import is_bounded
from ambifix.runtime.jit import cache_folder
assert is_bounded(np.ones(2), 3.0)
print(len(is_bounded.stats.cache_hits), cache_folder())
"""


def probe(**variables):
    output = subprocess.check_output(
        [sys.executable, "-c", PROBE], env=os.environ | variables, text=True
    )
    return output.split()


def test_a_second_start_loads_from_the_cache(tmp_path):
    assert [probe(AMBIFIX_CACHE_DIR=str(tmp_path))[0] for _ in range(2)] == ["0", "1"]


def test_it_runs_where_the_usual_folders_cannot_be_made(tmp_path):
    nowhere = f"{os.devnull}/cache"
    folder = probe(AMBIFIX_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere, TMPDIR=str(tmp_path))[1]
    assert folder.startswith(str(tmp_path))
