"""`track` on the closed loop's recordings: what each rule earns, and how honest its risks are."""

import contextlib
import math
import random
from collections import Counter, defaultdict
from unittest.mock import patch

import ambifix
from ambifix.numerics import constants
from ambifix.numerics.priors import FLOORED, SHIFTED, Priors
from benchmarks.measure import in_parallel, table
from benchmarks.recordings import (
    FOLDER,
    USABLE_M,
    judged,
    recorded_runs,
    replayed,
    share_of,
    total_of,
)
from examples.simulated_residuals import World
from examples.simulated_residuals import run as simulate
from tests.support.tracking import follow, is_untrue

NEVER = 1e300
# The constants that switch a rule off.
RULES = {
    "Nothing": {},
    "The phases' lasting error": {"phase_share": 1e-9},
    "The codes' lasting error": {"code_share": 0.0},
    "Weights by signal strength": {"weak_cn0": -100.0},
    "Learning the noise": {"learning_rate": 0.0},
    "Less weight for outlying codes": {"code_outlier": 1e9},
    "Learning the ionosphere": {"ionosphere_evidence": NEVER},
    "Learning it from the phases' steps": {"step_rate": 0.0},
    "Trying a still stronger one": {"probed_rest": NEVER},
    "More doubt in a lively ionosphere": {"lively_scale": NEVER},
    "The model of a strong ionosphere": {"model": FLOORED},
    "The model of reflected codes": {"model": SHIFTED},
    "More of it where the codes are noisy": {"reflected_scale": NEVER, "noisy_scale": NEVER},
    "Priors that follow the phases' noise": {"calm_scale": 0.0, "noisy_scale": NEVER},
    "Distrust of a proof under a growing ionosphere": {"distrust_power": 0.0},
    "The troposphere": {"troposphere": 0.0, "troposphere_by_height": 0.0, "tilt": 0.0},
    "The shared ionosphere": {"gradient": 0.0, "vertical_delay": 0.0},
    "The ionosphere of a virtual base": {"virtual_ionosphere": 0.0},
    "Doubt about hidden slips": {"hidden_doubt": NEVER},
    "Holds that end with their evidence": {"doubt_a_second": 0.0},
    "The test for slips": {"slip_doubt": 2.0},
    "More slips in a longer interval": {"slip_s": NEVER},
    "Distrust after several slips": {"spare_for_a_slip": -NEVER},
    "The allowance for luck": {"chance_fit": 0.0},
}
# The constants that were chosen with these sites in view, each with two other values.
FITTED = {
    "phase_sigma": (0.002, 0.0045),
    "code_sigma": (0.5, 1.0),
    "weak_cn0": (39.0, 45.0),
    "phase_s": (100.0, 400.0),
    "code_s": (30.0, 120.0),
    "ionosphere": (0.1e-6, 0.4e-6),
    "strong_ionosphere": (1e-6, 4e-6),
    "virtual_ionosphere": (0.006, 0.024),
    "near_prior": (0.01, 0.04),
    "larger_prior": (0.075, 0.3),
    "calm_scale": (1.125, 1.5),
    "noisy_scale": (1.375, 2.5),
    "noise_odds": (1.5, 6.0),
    "noisy_prior": (0.225, 0.9),
    "noisy_misfit": (5.0, 20.0),
    "distrust_power": (1.0, 4.0),
    "probed_by": (1.5, 6.0),
    "reflected_scale": (1.5, 6.0),
    "unshifted_share": (0.01, 0.04),
    "reflected_misfit": (2.0, 8.0),
    "reflected_shift": (25.0, 100.0),
    "moving_share": (0.025, 0.1),
    "open_shift": (5.0, 20.0),
    "larger_strong_share": (0.15, 0.6),
    "step_rate": (0.25, 1.0),
    "most_rest": (0.75, 3.0),
    "most_step": (2.0, 8.0),
    "doubt_a_second": (2.5e-5, 1e-4),
    "probable_bias": (0.05, 0.2),
    "stronger_by": (1.5, 4.0),
    "ionosphere_evidence": (4.5, 18.0),
    "lively_prior": (0.3, 0.8),
    "slip_s": (10.0, 40.0),
    "chance_fit": (1.0, 12.0),
}
# In the choice among those, one wrong epoch outweighs this many usable ones.
COST_OF_A_WRONG_EPOCH = 20
WORLDS = {
    "As modelled, 3 km": World(interval_s=5, ionosphere=0.2e-6, phase_s=200),
    "Errors that last a tenth as long": World(interval_s=5, phase_s=10, code_s=3),
    "Errors that last ten times as long": World(interval_s=5, phase_s=1000, code_s=300),
    "Three times the noise": World(interval_s=5, phase_sigma=0.009, code_sigma=2.1),
    "3 ppm of ionosphere, 10 km": World(10e3, interval_s=15, ionosphere=3e-6),
    "1 ppm, 25 km": World(25e3, interval_s=15),
    "1 ppm, 60 km": World(60e3, interval_s=15),
    "A shared gradient of 2 ppm, 25 km": World(
        25e3, interval_s=15, ionosphere=0.2e-6, gradient=2e-6
    ),
    "A wave of 5 cm, 10 km": World(10e3, interval_s=15, ionosphere=0.2e-6, wave=0.05),
    "A virtual base that leaves 1.5 cm": World(10, interval_s=5, virtual=0.015),
}
STARTS, EPOCHS = 100, 60
RESTART_AFTER = 30  # Epochs, for the count of real risks.
# For each thinned run: so many draws of about so many satellites, on L1 and on all bands in turn.
DRAWS, SATELLITES = 6, 7
OF_EACH_SIGNAL = ("labels", "groups", "channels", "phases", "codes", "wavelengths")
OF_EACH_SIGNAL += ("azimuths", "elevations", "cn0")
DECADES = (1e-5, 1e-4, 1e-3, 1e-2)


@contextlib.contextmanager
def patched(change):
    def replaced(own):
        return own._replace(**{name: change[name] for name in change.keys() & own._fields})

    def changed(priors):
        scales = priors.scales.copy()
        scales["weight"][scales["model"] == change.get("model")] = 0
        return Priors(scales, *map(replaced, priors[1:]))

    own = replaced(constants.CONSTANTS)
    priors = [list(map(changed, each)) for each in constants.list_priors(own)]
    with patch.multiple(constants, CONSTANTS=own, TABLES=constants.tabulate(own, priors)):
        yield


def scores_with(task):
    """By run, its counts."""
    change, with_slips = task
    with patched(change):
        return {name: replayed(run) for name, run in recorded_runs(with_slips).items()}


def cell(scores):
    return f"{share_of(scores.values()):.1%} / {total_of(scores.values(), 'wrong')}"


def rules():
    results = in_parallel(scores_with, [(each, s) for each in RULES.values() for s in (0, 1)])
    rows = zip(RULES, map(cell, results[::2]), map(cell, results[1::2]), strict=True)
    table("Share / wrong", ["Without", "As recorded", "With slips"], rows)


def sites_left_out():
    """Each site is scored with the value that is best on the other sites."""
    changes = [{name: value} for name, values in FITTED.items() for value in values]
    shipped, *others = in_parallel(scores_with, [(each, 0) for each in ({}, *changes)])

    def merit(scores, site):
        rest = [counts for name, counts in scores.items() if not name.startswith(f"{site}/")]
        return sum(
            (each["usable"] - COST_OF_A_WRONG_EPOCH * each["wrong"]) / each["epochs"]
            for each in rest
        )

    rows = [("As shipped", "", "", cell(shipped))]
    for name, low, high in zip(FITTED, others[::2], others[1::2], strict=True):
        held_out = {}
        for run in shipped:
            site = run.partition("/")[0]
            held_out[run] = max(shipped, low, high, key=lambda own, s=site: merit(own, s))[run]
        lower, higher = FITTED[name]
        rows.append(
            (f"`{name}`", f"{lower:g}: {cell(low)}", f"{higher:g}: {cell(high)}", cell(held_out))
        )
    table("Share / wrong", ["Constant", "Lower", "Higher", "Sites left out"], rows)


def note_risk(counts, answer, is_bad):
    risk = 1 - answer.probability
    decade = next((bound for bound in DECADES if risk <= bound), DECADES[-1])
    counts["fixes", decade] += 1
    counts["stated", decade] += risk
    counts["bad", decade] += is_bad


def count_risks(stretches, restart_after=math.inf):
    """The integers are unknown, so a fix is bad if it is beyond both 0.15 m and its level."""
    counts = Counter()
    for stretch in stretches:
        for k, (request, truth) in enumerate(stretch):
            if k % restart_after == 0:
                rover = ambifix.Rover()
            answer = rover.track(**request)
            if truth and answer.estimate.status == "fixed":
                error = math.dist(answer.estimate.values, truth)
                note_risk(counts, answer, error > max(USABLE_M, answer.estimate.protection_level))
                counts.update(judged(answer.estimate, truth))
    return counts


def real_risks(name):
    return count_risks(recorded_runs(0)[name].stretches, RESTART_AFTER)


def runs_to_thin():
    return recorded_runs(1) | recorded_runs(1, "track", FOLDER.with_name("baselines"))


def thinned(stretch, chance, is_one_band):
    """The epochs with only some satellites, as a poorer receiver would have them."""
    share = SATELLITES / len({label[:3] for label in stretch[0][0]["labels"]})
    is_kept = defaultdict(lambda: chance.random() < share)
    for request, truth in stretch:
        labels = request["labels"]
        kept = [i for i, label in enumerate(labels) if is_kept[label[:3]]]
        kept = [i for i in kept if labels[i].endswith("f1") or not is_one_band]
        if len(kept) >= 4:
            own = {name: [request[name][i] for i in kept] for name in OF_EACH_SIGNAL}
            for flags in request.keys() & {"slipped", "half_cycle", "exclude"}:
                own[flags] = [labels[i] for i in request[flags] if i in kept]
            yield request | own, truth


def list_draws():
    return [(name, draw) for name in runs_to_thin() for draw in range(DRAWS)]


def thinned_stretches(task):
    """Those of one of `list_draws`."""
    name, draw = task
    chance = random.Random(f"{name} {draw}")
    stretches = filter(None, runs_to_thin()[name].stretches)
    return [kept for each in stretches if (kept := list(thinned(each, chance, draw % 2)))]


def thinned_risks(task):
    return count_risks(thinned_stretches(task))


def simulated_risks(name):
    counts = Counter()
    for seed in range(STARTS):
        epochs = list(simulate(EPOCHS, seed, WORLDS[name], slips={EPOCHS // 2: ("G13", 1)}))
        for answer, epoch in zip(follow(epochs), epochs, strict=True):
            counts.update(judged(answer.estimate, epoch.true_position))
            if answer.accepted:
                note_risk(counts, answer, is_untrue(answer, epoch))
    return counts


def risk_cells(counts):
    return [f"{counts['stated', d]:.2g} / {counts['bad', d]}" for d in DECADES]


def risks():
    real = sum(in_parallel(real_risks, list(recorded_runs(0))), Counter())
    thin = sum(in_parallel(thinned_risks, list_draws()), Counter())
    heading = [f"Up to {bound:g}" for bound in DECADES]
    for title, counts in (("Real rovers", real), ("Thinned, with slips", thin)):
        rows = [
            ("Fixed epochs", *(f"{counts['fixes', d]:,}" for d in DECADES), counts["wrong"]),
            ("Expected / bad", *risk_cells(counts), ""),
        ]
        table(title, ["Stated risk", *heading, "Wrong"], rows)
    rows = [
        (name, f"{c['usable'] / (STARTS * EPOCHS):.0%}", c["wrong"], c["misled"], *risk_cells(c))
        for name, c in zip(WORLDS, in_parallel(simulated_risks, list(WORLDS)), strict=True)
    ]
    columns = ["World", "Usable", "Wrong", "Beyond the level", *heading]
    table("Simulated rovers: untrue integers, expected / found", columns, rows)


def replayed_at(task):
    rate, with_slips = task
    runs = recorded_runs(with_slips)
    return {name: replayed(run, failure_rate=rate) for name, run in runs.items()}


def curve():
    rates = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
    results = in_parallel(replayed_at, [(rate, s) for rate in rates for s in (0, 1)])
    beyond = [total_of(scores.values(), "misled") for scores in results[::2]]
    rows = zip(rates, map(cell, results[::2]), beyond, map(cell, results[1::2]), strict=True)
    table(
        "Share / wrong", ["`failure_rate`", "As recorded", "Beyond the level", "With slips"], rows
    )


def run():
    recorded_runs(0), recorded_runs(1)  # Before the work is shared out.
    rules()
    risks()
    curve()
    sites_left_out()
