import subprocess
import sys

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


def test_nothing_compiles_after_the_warm_up():
    assert subprocess.check_output([sys.executable, "-c", PROBE], text=True) == "0\n"
