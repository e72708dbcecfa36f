"""Usage: python -m benchmarks [NAME ...]"""

import importlib
import os
import sys

# One thread each, as in the service, so that ratios compare like with like.
os.environ.update(OPENBLAS_NUM_THREADS="1", AMBIFIX_THREADS="1")

import ambifix
from tests.support import corpus

NAMES = [
    "closed_loop",
    "tracking",
    "observations",
    "smoothing",
    "fleet",
    "live",
    "speed",
    "networks",
    "throughput",
    "clients",
    "decisions",
    "memory",
    "priors",
    "faults",
    "rules",
    "levels",
    "operations",
    "calibration",
    "scales",
]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No benchmark is named {unknown.pop()}. Choose from {', '.join(NAMES)}.")
if not corpus.AVAILABLE:
    sys.exit(f"The benchmarks cannot run: {corpus.ABSENT}.")
ambifix.warm_up()
for name in sys.argv[1:] or NAMES:
    importlib.import_module(f"benchmarks.{name}").run()
