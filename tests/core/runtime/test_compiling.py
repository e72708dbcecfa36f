import ast
import importlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import numba
import pytest
from numba.extending import is_jitted

from ambifix.runtime.helpers import Agenda, Step
from tests.support.corpus import PROJECT

pytestmark = pytest.mark.slow

# After the warm-up, no input may need a kernel, or a signature of one, that is not yet there.
PROBE = """
import numpy as np
from numba.core import event
import ambifix
from tests.core.test_extremes import extreme_problem, random_options
from tests.support.problems import hopeless, rtk_covariance
from ambifix_service.api.examples import EXAMPLES
from ambifix_service.api.routes import ROUTES

ambifix.warm_up()
rng = np.random.default_rng(0)
with event.install_recorder("numba:compiler_lock") as recorder:
    for operation in ["fix", "validate", "par", "success_rate"] * 60:
        problem = extreme_problem(rng)
        options = random_options(rng, operation, len(problem["ambiguities"]))
        try:
            getattr(ambifix, operation)(**problem, **options)
        except ambifix.ProblemError:
            pass
    for route in ROUTES:
        for example in EXAMPLES[route.path].values():
            route.batch or route.call(example)
    ambifix.fix(**hopeless(), time_limit_ms=300)
    ambifix.fix(rng.normal(size=5), np.eye(5), method="vectorial", block_sizes=[1, 4])
    ambifix.par(np.zeros(300), rtk_covariance(rng, 300), include=["transformation"])
print(len(recorder.buffer))
"""

UNUSED = """
import pkgutil, sys, ambifix
ambifix.warm_up()
print([name for name in sys.argv[1:] if not pkgutil.resolve_name(name).signatures])
"""


def test_nothing_compiles_after_the_warm_up():
    assert subprocess.check_output([sys.executable, "-c", PROBE], text=True) == "0\n"


def test_a_callers_own_function_compiles_without_a_module():
    importlib.import_module("ambifix.runtime.compiling")
    scope = {}
    exec("def twice(x): return 2 * x", scope)
    assert numba.njit(scope["twice"])(2) == 4


def kernels_called_from_python():
    for file in (PROJECT / "core/ambifix").rglob("*.py"):
        parts = file.relative_to(PROJECT / "core").with_suffix("").parts
        if "numerics" in parts or parts[-1] in ("__init__", "clock"):
            continue
        module = importlib.import_module(".".join(parts))
        tree = ast.parse(file.read_text())
        tree.body = [
            n for n in tree.body if not is_jitted(getattr(module, getattr(n, "name", ""), None))
        ]
        for node in ast.walk(tree):
            if isinstance(node, ast.Call):
                called = module
                for name in ast.unparse(node.func).split("."):
                    called = getattr(called, name, None)
                if is_jitted(called):
                    yield called


def test_the_warm_up_reaches_every_kernel_that_python_calls():
    kernels = set(kernels_called_from_python())
    assert len(kernels) > 40
    names = [f"{kernel.__module__}:{kernel.__name__}" for kernel in kernels]
    command = [sys.executable, "-c", UNUSED, *names]
    assert subprocess.check_output(command, text=True) == "[]\n"


def test_a_kernel_is_handed_out_only_after_those_that_it_calls():
    agenda = Agenda([Step(b"driver", {b"stage"}), Step(b"stage", set()), Step(b"other", set())])
    assert (agenda.take(), agenda.take()) == (b"stage", b"other")
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(agenda.take)
        agenda.finish(b"other")
        assert not wait([waiting], 0.05).done
        agenda.finish(b"stage")
        assert (waiting.result(), agenda.take()) == (b"driver", None)
