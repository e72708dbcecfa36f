"""Do the protection levels keep their risk? Counted on simulated epochs, down to 1e-5."""

from collections import Counter

import numpy as np

import ambifix
from benchmarks.measure import in_parallel, table
from tests.support.problems import sky_epoch

# By integrity risk, the independent epochs to draw. They have these satellites, bands and scales.
SAMPLES = {1e-1: 6000, 1e-2: 12_000, 1e-3: 24_000, 1e-4: 60_000, 1e-5: 300_000}
SKIES = [(6, ("f1", "f2")), (9, ("f1", "f2")), (11, ("f1",))]
SCALES = 0.3, 1, 3


def counted(task):
    (risk, sky), counts = task, Counter()
    rng = np.random.default_rng([SKIES.index(sky), SAMPLES[risk]])
    for _ in range(SAMPLES[risk] // len(SKIES)):
        request = sky_epoch(rng, sky[0], rng.choice(SCALES), sky[1])
        estimate = ambifix.par(**request, frame="enu", integrity_risk=risk).estimate
        if estimate.protection_level is not None:
            east, north, up = estimate.values
            counts.update(
                bounded=1,
                whole=int(np.linalg.norm(estimate.values) > estimate.protection_level),
                horizontal=int(np.hypot(east, north) > estimate.horizontal_level),
                vertical=int(abs(up) > estimate.vertical_level),
            )
    return counts


def run():
    rows = []
    for risk, samples in SAMPLES.items():
        counts = sum(in_parallel(counted, [(risk, sky) for sky in SKIES]), Counter())
        beyond = (counts[name] for name in ("whole", "horizontal", "vertical"))
        rows.append(
            (
                f"{risk:g}",
                f"{samples:,}",
                f"{counts['bounded']:,}",
                f"{risk * counts['bounded']:.3g}",
                *beyond,
            )
        )
    heading = [
        "Risk",
        "Epochs",
        "With a level",
        "Allowed",
        "Beyond",
        "Across",
        "Along the vertical",
    ]
    table("Levels on simulated epochs", heading, rows)
