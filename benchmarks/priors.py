"""The fit of the default test's scale priors, and its scores on sites that the fit never saw."""

from collections import Counter
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp, softmax

import ambifix
from ambifix.decision import find_signals
from ambifix.lattice import decorrelate
from ambifix.numerics import priors
from ambifix.numerics.lattice import FLOATS, VARIANCES
from ambifix.numerics.likelihood import compute_likelihood
from ambifix.problem import form_problem
from ambifix.reading import read_covariance_alone
from ambifix.runtime.budget import unlimited
from ambifix.state import read_memory
from benchmarks.measure import in_parallel, table
from tests.support import corpus

FOLDERS, RULES = ("sites", "streets", "real"), ("validate", "par", "memory")
# These files hold the same observations, so they are left out together.
SAME_SITE = {"pasa22km": "pasaia", "static5km": "fujisawa", "drive": "kamakura"}
SAME_SITE |= {"wsra248km": "dutchnet", "zegv35km": "dutchnet"}
SHIPPED = priors.OF_AN_ENGINE


class Seen(NamedTuple):
    """What epochs show about their true integers."""

    n: np.ndarray
    noise: np.ndarray
    norms: np.ndarray  # By model.
    log_determinants: np.ndarray
    is_sound: np.ndarray  # Whether the filter's steps were.
    weights: np.ndarray


def site_of(name):
    file = name.split("/")[0]
    return SAME_SITE.get(file, file)


def every_set():
    return {name: epochs for folder in FOLDERS for name, epochs in corpus.sets(folder).items()}


def observe(epoch):
    """The first four fields of `Seen`, for the ambiguities whose truth is known."""
    (floats, covariance), truth, request = (
        corpus.arrays(epoch),
        corpus.truth_of(epoch),
        epoch["request"],
    )
    known = np.flatnonzero(~np.isnan(truth))
    if len(known) < 4:
        return None
    cross = np.array(request["parameters"]["cross_covariance"])[:, known]
    parameters = request["parameters"] | {"cross_covariance": cross}
    labels = [request["labels"][i] for i in known]
    given = read_covariance_alone(
        covariance[np.ix_(known, known)], floats[known], parameters, labels
    )
    problem = form_problem(given)
    signals = find_signals(problem)
    lattice = decorrelate(problem, unlimited(), True, 0, signals.centring, signals.design)
    likelihood = compute_likelihood(
        lattice.table,
        lattice.steps,
        problem.covariance,
        problem.parameters.cross_covariance,
        problem.parameters.position,
        signals.design,
        signals.signals,
        0.0,
        SHIPPED.errors,
    )
    (point,) = lattice.points(truth[None, known].astype(np.int64) - problem.whole_cycles)
    tables = likelihood.tables
    residuals = [np.linalg.solve(t[:VARIANCES], t[FLOATS] - point) for t in tables]
    norms = (np.square(residuals) / tables[:, VARIANCES]).sum(axis=1)
    return len(known), likelihood.noise, norms, np.log(tables[:, VARIANCES]).sum(axis=1)


def observations(name):
    rover, rows = ambifix.Rover(), []
    for epoch in every_set()[name]:
        rover.par(**epoch["request"], time_s=corpus.tool("score").seconds_of_day(epoch))
        (header,) = read_memory(rover.memory, ()).header
        is_sound = header.step_count > 0 and header.steps < SHIPPED.remembering.sound_steps
        if row := observe(epoch):
            rows.append((*row, is_sound))
    return rows


def pooled(by_set):
    """Every file counts alike, and so does every set within it."""
    sizes = Counter(name.split("/")[0] for name in by_set)
    rows = [
        (*row, 1 / len(own) / sizes[name.split("/")[0]])
        for name, own in by_set.items()
        for row in own
    ]
    return Seen(*map(np.array, zip(*rows, strict=True)))


def fit(seen, parts):
    """The `parts` with the weights, scales and pulls of the greatest likelihood.

    A part with no pull is that for honest callers, and stays as it is.
    """
    parts, n = parts.copy(), seen.n[:, None]

    def changed(chosen, numbers, total):
        own, (weights, scales, pulls) = parts[chosen], numbers.reshape(3, -1)
        own["weight"], own["scale"], own["pull"] = total * softmax(weights), np.exp(scales), pulls
        return own

    def cost(numbers, chosen, weights):
        own = changed(chosen, numbers, 1.0)
        scales = own["scale"] * (SHIPPED.errors.typical_noise / seen.noise[:, None]) ** own["pull"]
        power, width = own["alpha"] + n / 2, 2 * own["alpha"] * scales
        logs = gammaln(power) - gammaln(own["alpha"]) - n / 2 * np.log(np.pi * width)
        logs -= power * np.log1p(seen.norms[:, own["model"]] / width)
        logs -= seen.log_determinants[:, own["model"]] / 2
        return -weights @ logsumexp(logs + np.log(own["weight"]), axis=1)

    for regime, used in ((priors.USUAL, True), (priors.SOUND_FILTER, seen.is_sound)):
        chosen = (parts["regime"] == regime) & (parts["pull"] > 0)
        own = parts[chosen]
        first = np.r_[np.log(own["weight"]), np.log(own["scale"]), own["pull"]]
        best = minimize(cost, first, (chosen, seen.weights * used)).x
        parts[chosen] = changed(chosen, best, own["weight"].sum())
    return parts


def left_out(task):
    site, parts = task
    scoring, rules = corpus.tool("score").score, corpus.tool("score").rules()
    own = [e for f in FOLDERS[:2] for name, e in corpus.sets(f).items() if site_of(name) == site]
    with patch.object(priors, "OF_AN_ENGINE", SHIPPED._replace(scales=parts)):
        return [sum((scoring(epochs, *rules[rule]) for epochs in own), Counter()) for rule in RULES]


def run():
    # The floats of the set with unflagged slips mean nothing, which has a prior of its own.
    names = [name for name in every_set() if "slips" not in name]
    by_set = dict(zip(names, in_parallel(observations, names), strict=True))
    rows = [np.round(part, 2) for part in fit(pooled(by_set), SHIPPED.scales).tolist()]
    table("Fitted to all sites", priors.PART.names, rows)

    sites = dict.fromkeys(site_of(name) for folder in FOLDERS[:2] for name in corpus.sets(folder))
    tasks = [
        (
            site,
            fit(pooled({n: r for n, r in by_set.items() if site_of(n) != site}), SHIPPED.scales),
        )
        for site in sites
    ]
    rows = dict(zip(sites, in_parallel(left_out, tasks), strict=True))
    of_sites = [counts for site, counts in rows.items() if site != "shanghai"]
    rows["All of `sites`"] = [sum(column, Counter()) for column in zip(*of_sites, strict=True)]
    table(
        "Usable / wrong / mismatch, with the site left out of the fit",
        ["Site", *RULES, "Within 15 cm", "Beyond the level"],
        (
            (site, *map(corpus.triple, counts), counts[-1]["within15"], counts[-1]["beyond"])
            for site, counts in rows.items()
        ),
    )
