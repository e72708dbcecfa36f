"""What memory gains, and what misleading memory costs."""

from collections import Counter

import numpy as np

import ambifix
from benchmarks.calibration import chosen_covariances
from benchmarks.measure import in_parallel, table
from tests.support import corpus
from tests.support.problems import draw_floats

SLIP_CHANCE, LEARNING_RUNS = 0.1, 20


def timed_request(epoch):
    return epoch["request"] | {"time_s": corpus.tool("score").seconds_of_day(epoch)}


def cold_starts(epochs):
    """The runs that follow a cold start, in the sets that record the time since the last one."""
    runs, before = [], np.inf
    for epoch in epochs:
        since = epoch["expected"].get("seconds_since_start")
        if since is not None:
            if since < before:
                runs.append([])
            runs[-1].append(epoch)
            before = since
    return [each for each in runs if each[0]["expected"]["seconds_since_start"] <= 30]


def first_fixes(name):
    """For each cold start and rule, the seconds until the first usable epoch."""
    judge, found = corpus.tool("score").judge, []
    for epochs in cold_starts(corpus.sets("sites")[name]):
        rover = ambifix.Rover()
        rules = (
            lambda epoch: ambifix.validate(**epoch["request"], threshold=3),
            lambda epoch: ambifix.par(**epoch["request"]),
            lambda epoch, rover=rover: rover.par(**timed_request(epoch)),
        )
        firsts = [next((e for e in epochs if judge(e, r(e))["usable"]), None) for r in rules]
        found.append([e["expected"]["seconds_since_start"] if e else np.inf for e in firsts])
    return np.array(found).reshape(-1, 3)


def median_and_count(waits):
    median = np.median(waits)
    return f"{f'{median:g} s' if np.isfinite(median) else 'never'} ({np.isfinite(waits).sum()})"


def misled(name):
    """Epochs with an untrue value: as recorded, with slips, and with another rover's memory."""
    sets, rng, counts = corpus.sets("sites"), np.random.default_rng(0), Counter()
    epochs, plain, slipping, memories, slips = sets[name], ambifix.Rover(), ambifix.Rover(), [], {}
    for epoch in epochs:
        request, truth = timed_request(epoch), corpus.truth_of(epoch)
        memories.append(plain.memory)
        counts.update(epochs=1, plain=corpus.is_untrue(plain.par(**request), truth))
        if rng.random() < SLIP_CHANCE:
            label = rng.choice(request["labels"])
            slips[label] = slips.get(label, 0) + rng.choice([-2, -1, 1, 2])
        shift = np.array([slips.get(label, 0) for label in request["labels"]])
        answer = slipping.par(**request | {"ambiguities": request["ambiguities"] + shift})
        counts.update(slips=corpus.is_untrue(answer, truth + shift))
    # The hardest other rover has the same satellites and time, and integers near this one's.
    for epoch, memory in zip(epochs, memories, strict=True):
        request = timed_request(epoch)
        shift = rng.integers(-1, 2, len(request["labels"]))
        request["ambiguities"] = request["ambiguities"] + shift
        answer = ambifix.par(**request, memory=memory)
        counts.update(other=corpus.is_untrue(answer, corpus.truth_of(epoch) + shift))
    return counts


def learning(covariance):
    """Right fixes in epochs 31 to 60. The integers are new at each, so holding cannot help."""
    rng, n, counts = np.random.default_rng(0), len(covariance), np.zeros(4, int)
    threshold = ambifix.validate(np.zeros(n), covariance, test="ratio", include=["rates"]).threshold
    for _ in range(LEARNING_RUNS):
        rover = ambifix.Rover(labels=range(n))
        for time_s, errors in enumerate(draw_floats(rng, covariance, 60)):
            truth = rng.integers(-999, 999, n)
            answer = rover.validate(truth + errors, covariance, time_s=time_s)
            right = (answer.candidates[0].ambiguities == truth).all()
            alone = ambifix.validate(errors, covariance).accepted
            accepted = np.array([1 / answer.ratio <= threshold, alone, answer.accepted])
            counts += np.append(accepted & right, answer.accepted and not right) * (time_s >= 30)
    return n, f"{answer.success_rate.failure:.2g}", *counts


def run():
    names = list(corpus.sets("sites"))
    rows = [
        (f"`{name.rsplit('-', 1)[0]}`", len(waits), *map(median_and_count, waits.T))
        for name, waits in zip(names, in_parallel(first_fixes, names), strict=True)
        if len(waits)
    ]
    heading = ["Set", "Cold starts", "Ratio ≥ 3", "`par`", "`par` with memory"]
    table("Median time to the first usable epoch (and starts that had one)", heading, rows)

    counts = sum(in_parallel(misled, names), Counter())
    row = [f"{counts[each] / counts['epochs']:.2%}" for each in ("plain", "slips", "other")]
    heading = ["As recorded", "With unflagged slips", "With another rover's memory"]
    table("Epochs with an untrue value", heading, [row])

    heading = ["n", "Bootstrapped failure", "Ratio test", "No memory", "Memory", "Wrong"]
    rows = in_parallel(learning, chosen_covariances()[2:8])
    table(f"Right fixes of {30 * LEARNING_RUNS} on an exact covariance", heading, rows)
