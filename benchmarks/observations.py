"""`rtk` on real observations: its shares, its mask, a late base, and its callers' mistakes."""

import copy
import math
from collections import Counter
from functools import cache

import ambifix
from benchmarks.measure import in_parallel, table
from benchmarks.recordings import TRUTH_M, USABLE_M, WRONG_M, share_of, total_of
from benchmarks.tracking import patched
from tests.support import corpus
from tests.support.mistakes import MISTAKES

FOLDERS = ("observations", "baselines")
MISTAKEN_RUNS = {
    "5 km": "drive/gej-2f",
    "101 km": "rouveen101km/gr-2f",
    "114 km": "creus114km/g-2f",
}
MISTAKEN_EPOCHS = 300
LATE_BASES = {
    "One in 10 s": (0, 10),
    "One in 60 s": (0, 60),
    "30 s late": (30, 1),
    "60 s late": (60, 1),
}


@cache
def runs(folder, *changes):
    tasks = [(site, *changes) for site in sorted((corpus.SHARED / "corpus" / folder).iterdir())]
    return {name: run for own in in_parallel(_runs_of, tasks) for name, run in own.items()}


def _runs_of(task):
    return corpus.observed_runs(*task)


def replayed(epochs):
    counts = Counter()
    for request, truth, is_first in epochs:
        if is_first:
            rover = ambifix.Rover()
        answer = rover.rtk(**request)
        counts.update({notice.code for notice in answer.warnings})
        counts["epochs"] += truth is not None
        if truth and answer.status != "none":
            error, level = math.dist(truth, answer.position), answer.protection_level
            counts["misled"] += level is not None and error > level + TRUTH_M
            if answer.status == "fixed":
                counts[
                    "usable" if error <= USABLE_M else "off" if error <= WRONG_M else "wrong"
                ] += 1
    return counts


def cell(scores):
    totals = (total_of(scores, column) for column in ("off", "wrong", "misled"))
    return " / ".join([f"{share_of(scores):.1%}", *map(str, totals)])


def _with_mask(task):
    folder, with_slips, name, mask = task
    with patched({"elevation_mask": mask}):
        return replayed(runs(folder, with_slips)[name])


def masks():
    rows = []
    for mask, with_slips in (
        (15.0, False),
        (15.0, True),
        (10.0, False),
        (12.5, False),
        (20.0, False),
    ):
        tasks = [
            [(own, with_slips, name, mask) for name in runs(own, with_slips)] for own in FOLDERS
        ]
        cells = [cell(in_parallel(_with_mask, own)) for own in tasks]
        rows.append((f"{mask:g}°" + ", with slips" * with_slips, *cells))
    table("Share / off / wrong / beyond the level", ["Mask", *FOLDERS], rows)


def late_bases():
    rows = []
    for name, lateness in LATE_BASES.items():
        scores = []
        for folder in FOLDERS:
            scores += in_parallel(
                replayed, list(runs.__wrapped__(folder, False, *lateness).values())
            )
        rows.append((name, cell([counts for counts in scores if counts["epochs"]])))
    table("Share / off / wrong / beyond the level", ["The base's epochs", "All runs"], rows)


def _with_mistake(task):
    name, mistake = task
    make, codes = MISTAKES[mistake]
    epochs = copy.deepcopy(
        (runs(FOLDERS[0], False) | runs(FOLDERS[1], False))[name][:MISTAKEN_EPOCHS]
    )
    make([request for request, _, _ in epochs])
    counts = replayed(epochs)
    fixes = counts["usable"], counts["off"] + counts["wrong"]
    return " / ".join(map(str, (sum(counts[code] for code in codes), *fixes)))


def mistakes():
    rows = [
        (mistake, *in_parallel(_with_mistake, [(name, mistake) for name in MISTAKEN_RUNS.values()]))
        for mistake in MISTAKES
    ]
    title = f"Of {MISTAKEN_EPOCHS} epochs: named / fixed and right / fixed and off"
    table(title, ["Mistake", *MISTAKEN_RUNS], rows)


def run():
    masks()
    late_bases()
    mistakes()
