"""Each rule of the default test switched off in turn, to see what it earns."""

from unittest.mock import patch

import numpy as np

import ambifix
from ambifix.numerics import priors
from benchmarks import faults
from benchmarks.calibration import chosen_covariances
from benchmarks.measure import in_parallel, table
from tests.support import corpus
from tests.support.problems import draw_floats

NEVER, SAMPLES = 1e300, 1000
# The constants that switch a rule off, or that move it along its curve.
CHANGES = {
    "Nothing": {},
    "The floor": {"model": priors.FLOORED},
    "The shifted model": {"model": priors.SHIFTED},
    "Meaningless floats": {"meaningless": 0.0},
    "A signal's bias": {"bias": 0.0},
    "Half a cycle": {"half_cycle": 1e-300},
    "Quarter cycles": {"quarter_cycle": 0.0, "band": 0.0},
    "… or with 3e-5 and 3e-4 as priors": {"quarter_cycle": 3e-5, "band": 3e-4},
    "A satellite's bias": {"satellite": 0.0},
    "Searching again for faults": {"searched_up_to": 0},
    "Luck": {"chance_fit": 0.0},
    "Precise parts": {"hopeless": NEVER},
    "Sparing the position": {"as_good_as_whole": 1.0},
    "Holding": {"caution": NEVER},
    "Trust in a sound filter": {"sound_trust": 0.0},
    "Letting a jump go": {"jump": NEVER},
    "Learned scales": {"settling": 0.0},
}


def patched(change):
    constants = {}
    for name in ("errors", "effort", "choosing", "remembering"):
        own = getattr(priors.OF_AN_ENGINE, name)
        constants[name] = own._replace(**{k: v for k, v in change.items() if k in own._fields})
    parts = priors.OF_AN_ENGINE.scales.copy()
    parts["weight"][parts["model"] == change.get("model")] = 0
    return patch.object(priors, "OF_AN_ENGINE", priors.Priors(parts, **constants))


def simulated_failures(covariances):
    """Wrong fixes at a rate of 0.01, on floats 30 times as noisy as stated, over those allowed."""
    rng, wrong = np.random.default_rng(0), 0
    for covariance in covariances:
        for floats in draw_floats(rng, 30 * covariance, SAMPLES):
            answer = ambifix.validate(floats, covariance, failure_rate=0.01)
            wrong += answer.accepted and answer.ambiguities.any()
    return wrong / (0.01 * SAMPLES * len(covariances))


def trial(name):
    with patched(CHANGES[name]):
        cells = [
            corpus.total(corpus.score(folder, rule, with_memory))
            for folder, rule, with_memory in (
                ("sites", ambifix.validate, False),
                ("sites", ambifix.par, False),
                ("sites", ambifix.par, True),
                ("streets", ambifix.par, True),
            )
        ]
        counts = [faults.counted(fault) for fault in faults.OF_SIGNALS]
        untrue, fixes = (sum(each[column] for each in counts) for column in ("par", "fixes"))
        failures = simulated_failures(chosen_covariances()[6:])
    scores = (f"{each['usable']:,} / {each['wrong']}" for each in cells)
    return name, *scores, f"{fixes - untrue:,} / {untrue}", f"{failures:.2f}"


def run():
    corpus.sets("sites"), corpus.sets("streets"), corpus.real(), faults.trusted_epochs()
    heading = ["Without", "`validate`", "`par`", "With memory", "`streets`", "Faults", "Simulated"]
    table("Usable / wrong; for faults, true / untrue fixes", heading, in_parallel(trial, CHANGES))
