"""The admission queue on a fake clock, under seeded sequences of load."""

import asyncio

import numpy as np
import pytest

from ambifix_service.hosting.settings import Settings
from ambifix_service.work.admission import AdmissionQueue

LONGEST_WAIT_S, COST_S = 1e-3 * Settings().max_lag_ms, 0.002


def simulate(arrivals):
    """For (time, cost) in order of time: each request's latency, or NaN if it was refused."""
    clock, latencies = [0.0], np.full(len(arrivals), np.nan)

    def solve(i):
        clock[0] += arrivals[i][1]
        latencies[i] = clock[0] - arrivals[i][0]

    async def serve():
        admission, answers = AdmissionQueue(LONGEST_WAIT_S, lambda: clock[0]), []
        for i, (time, _) in enumerate(arrivals):
            while clock[0] < time and answers and not answers[-1].done():
                await asyncio.sleep(0)
            clock[0] = max(clock[0], time)
            if not admission.is_full():
                answers.append(admission.enter(solve, i))
        await asyncio.gather(*answers, return_exceptions=True)

    asyncio.run(serve())
    return latencies


def bursts(rng, start, seconds, load, spread_s=0.02):
    count = int(load / COST_S)
    times = start + np.repeat(np.arange(seconds), count) + rng.uniform(0, spread_s, seconds * count)
    return list(zip(np.sort(times), rng.exponential(COST_S, len(times)), strict=True))


def trouble(rng):
    """Up to 6 s of floods, of slow requests, or of both."""
    arrivals = []
    for _ in range(rng.integers(1, 4)):
        cost, load = rng.choice([COST_S, 0.02, 0.3]), rng.uniform(1, 5)
        times = rng.uniform(0, 3) + rng.uniform(0, 3, int(3 * load / cost))
        arrivals += [(time, cost) for time in times]
    return sorted(arrivals)


@pytest.mark.parametrize("seed", range(12))
def test_whatever_went_before_bursts_of_the_documented_sizing_are_served_by_their_deadline(seed):
    rng = np.random.default_rng(seed)
    before = trouble(rng)
    calm = bursts(rng, 6 + 2 * LONGEST_WAIT_S, 3, 0.25, rng.choice([0, 0.02, 0.3]))
    latencies = simulate(before + calm)
    assert np.isnan(latencies[: len(before)]).any()
    assert latencies[len(before) :].max() < 0.5


@pytest.mark.parametrize(("spread_s", "busy"), [(0.02, LONGEST_WAIT_S), (1, 0.85)])
def test_overload_is_shed_and_the_worker_serves_while_callers_still_wait(rng, spread_s, busy):
    latencies = simulate(bursts(rng, 0, 10, 3, spread_s))
    assert np.nanmax(latencies) < LONGEST_WAIT_S + 0.03
    assert busy < np.isfinite(latencies).sum() * COST_S / 10 < 1.1
