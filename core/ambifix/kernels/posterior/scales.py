"""What the weighted hypotheses say about the error models and their scales."""

import math

import numpy as np

from ambifix.kernels.posterior import hypotheses
from ambifix.kernels.posterior.density import LEAST_SCALE, MEAN, VARIANCE, WEIGHT, log_chi_squared
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray


@allocating_kernel
def fill_scales(rows: FloatArray, priors: FloatArray, scales: FloatArray) -> None:
    """A row for each model: its probability, and the mean and variance of ln s.

    Each hypothesis observes ln s as ln R − E[ln χ²], with the variance of ln χ². That updates each
    part of the prior as in a Kalman filter, and the results are merged by their moments.
    """
    scales.fill(0.0)
    shares = np.empty(priors.shape[1])
    for row in rows:
        if row[hypotheses.WEIGHT] < 1e-4 or row[hypotheses.DEGREES] < 1:
            continue
        model, degrees = int(row[hypotheses.MODEL]), row[hypotheses.DEGREES]
        offset, noise = log_chi_squared(degrees)
        seen = math.log(max(row[hypotheses.NORM], degrees * LEAST_SCALE)) - offset
        prior = priors[model]
        total = 0.0
        for c in range(len(prior)):
            spread = prior[c, VARIANCE] + noise
            misfit = min((seen - prior[c, MEAN]) ** 2 / (2 * spread), 600.0)
            shares[c] = prior[c, WEIGHT] * math.exp(-misfit) / math.sqrt(spread)
            total += shares[c]
        for c in range(len(prior)):
            weight = row[hypotheses.WEIGHT] * shares[c] / total
            gain = prior[c, VARIANCE] / (prior[c, VARIANCE] + noise)
            mean = prior[c, MEAN] + gain * (seen - prior[c, MEAN])
            scales[model, WEIGHT] += weight
            scales[model, MEAN] += weight * mean
            scales[model, VARIANCE] += weight * (gain * noise + mean * mean)
    for model in range(len(priors)):
        scale = scales[model]
        if scale[WEIGHT] > 0:
            scale[MEAN] /= scale[WEIGHT]
            scale[VARIANCE] = max(scale[VARIANCE] / scale[WEIGHT] - scale[MEAN] ** 2, 1e-6)
        else:
            scale[MEAN], scale[VARIANCE] = priors[model, 0, MEAN], priors[model, 0, VARIANCE]


@allocating_kernel
def conclude(rows: FloatArray, sums: FloatArray, priors: FloatArray, scales: FloatArray) -> float:
    """From log weights to probabilities and scales. Returns the probability of unlisted vectors."""
    unlisted = hypotheses.normalise(rows, sums)
    fill_scales(rows, priors, scales)
    return unlisted


@kernel
def stated_scale(scales: FloatArray) -> float:
    """The likely factor on the stated covariance."""
    return math.exp(scales[0, MEAN])
