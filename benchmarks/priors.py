"""The fit of the default test's scale priors, and its scores on sites that the fit never saw."""

from collections import Counter
from unittest.mock import patch

import numpy as np
from scipy.special import digamma, polygamma, softmax

from ambifix.acceptance import error_models
from ambifix.acceptance.error_models import TYPICAL_NOISE, ScalePrior
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.inputs.problem import Problem
from ambifix.runtime.budget import unlimited
from benchmarks.measure import table
from tests.support import corpus

# These files hold the same observations, so they are left out together.
SAME_SITE = {"pasa22km": "pasaia", "static5km": "fujisawa", "drive": "kamakura"}
SAME_SITE |= {"wsra248km": "dutchnet", "zegv35km": "dutchnet"}


def site_of(name):
    file = name.split("/")[0]
    return SAME_SITE.get(file, file)


def observe(epoch):
    """The known integers' count, the noise, and each model's squared norm and log determinant."""
    floats, covariance = corpus.arrays(epoch)
    errors = floats - corpus.truth_of(epoch)
    known = ~np.isnan(errors)
    if known.sum() < 4:
        return None
    problem = Problem(floats, covariance)
    space = Decorrelated(problem, unlimited())
    models = error_models.error_models(space, problem, np.rint(floats)[None].astype(np.int64))
    blocks = models.covariances[:, known][:, :, known]
    norms = [errors[known] @ np.linalg.solve(block, errors[known]) for block in blocks]
    return known.sum(), models.noise_variance, *norms, *np.linalg.slogdet(blocks)[1]


def observations():
    """By set, each with a weight that makes every file count alike."""
    sets = corpus.sets("sites") | corpus.sets("real")
    # The floats of the set with unflagged slips mean nothing, which has a prior of its own.
    rows = {
        name: np.array([row for row in map(observe, epochs) if row])
        for name, epochs in sets.items()
        if "slips" not in name
    }
    sizes = Counter(name.split("/")[0] for name in rows)
    return {
        name: np.c_[each, np.full(len(each), 1 / len(each) / sizes[name.split("/")[0]])]
        for name, each in rows.items()
    }


def fit(rows):
    """Maximum likelihood by expectation and maximisation. Returns the priors and their pull."""
    n, norms, determinants, weights = rows[:, :1], rows[:, 2:4], rows[:, 4:6], rows[:, 6:]
    x = np.log(TYPICAL_NOISE / rows[:, 1:2])
    seen, noise = np.log(norms / 2) - digamma(n / 2), polygamma(1, n / 2)
    shares, means, variances, pull = np.full(2, 0.5), np.zeros(2), np.full(2, 4.0), 0.0
    for _ in range(200):
        spread, misfit = variances + noise, seen - means - pull * x
        logs = -(np.log(spread) + misfit**2 / spread + n * np.log(norms) + determinants) / 2
        owed = softmax(logs + np.log(shares), axis=1) * weights
        shares, precise = owed.sum(0) / owed.sum(), owed / spread
        pull += (precise * misfit * x).sum() / (precise * x**2).sum()
        means = np.average(seen - pull * x, 0, precise)
        variances = np.average((seen - means - pull * x) ** 2 - noise, 0, precise / spread)
    return tuple(map(ScalePrior, shares, means, np.sqrt(variances))), pull


def run():
    seen, rules = observations(), corpus.tool("score").rules()
    priors, pull = fit(np.vstack(list(seen.values())))
    rows = [(i, *np.round([*prior, pull], 2)) for i, prior in enumerate(priors)]
    table("Fitted to all sites", ["Model", "Weight", "Mean", "Sigma", "Pull"], rows)

    names, sets, rows = ("validate", "par", "memory"), corpus.sets("sites"), {}
    for site in dict.fromkeys(map(site_of, sets)):
        priors, pull = fit(np.vstack([r for name, r in seen.items() if site_of(name) != site]))
        own = [epochs for name, epochs in sets.items() if site_of(name) == site]
        with patch.multiple(
            error_models, PRIOR_TABLE=error_models.prior_table(priors), PULL_TO_TYPICAL=pull
        ):
            scoring = corpus.tool("score").score
            rows[site] = [sum((scoring(e, *rules[n]) for e in own), Counter()) for n in names]
    rows["All"] = [sum(column, Counter()) for column in zip(*rows.values(), strict=True)]
    table(
        "Usable / wrong / mismatch, with the site left out of the fit",
        ["Site", *names],
        ((site, *map(corpus.triple, counts)) for site, counts in rows.items()),
    )
