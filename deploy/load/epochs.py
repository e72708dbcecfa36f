"""Print simulated RTK epochs for the load test, one request a line.

Each `id` holds the best integers, so that epochs.lua can check the answer.
"""

import base64
import json

import numpy as np

import ambifix

SIGNALS = (["L1"], ["L1", "L2"], ["L1", "L2"], ["L1", "L2", "L5"])


def epoch(rng):
    sky = [
        {"azimuth": rng.uniform(0, 360), "elevation": np.degrees(np.arcsin(rng.uniform(0.2, 1)))}
        for _ in range(rng.integers(7, 21))
    ]
    plan = ambifix.plan(SIGNALS[rng.integers(4)], sky=sky, elevation_weighting={})
    n = len(plan.covariance)
    floats = rng.integers(-(10**7), 10**7, n) + np.linalg.cholesky(
        plan.covariance
    ) @ rng.standard_normal(n)
    triangle = plan.covariance[np.tril_indices(n)].astype("<f8").tobytes()
    return {
        "id": ",".join(map(str, ambifix.fix(floats, plan.covariance).ambiguities)),
        "ambiguities": floats.tolist(),
        "covariance": {"base64": base64.b64encode(triangle).decode()},
    }


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    for _ in range(500):
        print(json.dumps(epoch(generator)))
