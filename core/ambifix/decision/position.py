"""The parameters' mean and covariance over all the hypotheses, and the position's levels."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.decision.posterior.density import density_of, scale_given
from ambifix.decision.posterior.hypotheses import NO_FAULT, Posterior, likeliest, strikes
from ambifix.decision.posterior.likelihood import Likelihood, copy_into
from ambifix.decision.posterior.projection import project_out
from ambifix.decision.priors import STATED, Bounding
from ambifix.kernels.geodesy import local_axes
from ambifix.kernels.lattice.columns import inner_products
from ambifix.runtime.jit import allocating_kernel
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, IntArray, RecordArray


class Place(NamedTuple):
    """The float parameters, with the position's in metres where a frame says how."""

    values: FloatArray
    own_noise: FloatArray  # What remains of their covariance with every ambiguity fixed.
    axes: IntArray  # Those that are the position.
    frame: int


class Mixture(NamedTuple):
    """Where the true parameters lie, as t distributions. The last is for the unlisted vectors."""

    weights: FloatArray  # (count)
    shifts: FloatArray  # (count, p): from the float parameters.
    covariances: FloatArray  # (count, p, p)
    degrees: FloatArray  # (count): with which each one's scale is known.
    hypotheses: IntArray  # (count): the one that each stands for.


@allocating_kernel
def _shown_share(likelihood: Likelihood, place: Place) -> float:
    """The share of the position's `own_noise` that one epoch's phases account for.

    An error of a phase moves the position just as the same error of its ambiguity does.
    """
    response = inner_products(
        likelihood.gains[STATED], len(place.values), likelihood.whitened[STATED]
    )
    shown, own = 0.0, 1e-300
    for axis in place.axes:
        own += place.own_noise[axis, axis]
        for signal in range(len(likelihood.signals)):
            shown += likelihood.noise * response[axis, signal] ** 2
    return min(shown / own, 1.0)


@allocating_kernel
def _conditioned(
    likelihood: Likelihood, posterior: Posterior, hypothesis: RecordArray
) -> FloatArray:
    """GᵀG, and Gᵀe as a further row, for the whitened gain and residual that its fault leaves."""
    size, p, model = posterior.vectors.shape[1], likelihood.explained.shape[1], hypothesis.model
    struck, count = np.empty(len(likelihood.signals), np.int64), 0
    if hypothesis.fault != NO_FAULT:
        for signal in range(len(struck)):
            if strikes(hypothesis, signal, likelihood.signals):
                struck[count], count = signal, count + 1
    columns = np.zeros((size, padded(p + 1 + count)))
    copy_into(columns, likelihood.gains[model])
    for k in range(size):
        columns[k, p] = posterior.residuals[model, k, hypothesis.vector]
        for c in range(count):
            columns[k, p + 1 + c] = likelihood.whitened[model, k, struck[c]]
    for c in range(count):
        project_out(columns, p + 1 + c)
    return inner_products(columns, p + 1, columns)


@allocating_kernel
def mixture_of(
    likelihood: Likelihood, posterior: Posterior, place: Place, least: float, bounding: Bounding
) -> Mixture:
    """A part for each hypothesis above `least`.

    The residuals show the scale of the errors that the floats have taken in. Of `own_noise`, that
    is the share that one epoch's phases account for. A filter has averaged the rest out of them.
    """
    hypotheses, own_noise, axes = posterior.hypotheses, place.own_noise, place.axes
    p, most, count, best = len(own_noise), len(hypotheses), 0, likeliest(hypotheses, False)
    weights, degrees, owners = np.empty(most), np.empty(most), np.empty(most, np.int64)
    unlisted = hypotheses[-1].weight
    for h, each in enumerate(hypotheses[:-1]):
        if each.weight > least:
            weights[count], owners[count], count = each.weight, h, count + 1
        elif not (each.stands and each.vector == best):  # Else it is as good as the heavy ones.
            unlisted += each.weight
    shifts, covariances = np.zeros((count + 1, p)), np.empty((count + 1, p, p))
    shown_share, log_scale, listed = _shown_share(likelihood, place), 0.0, 1e-300

    sigmas = np.ones(p)  # Of `own_noise`, over the stated ones. Only the position's change.
    density, made_for = density_of(posterior.parts[:0], STATED, 0, 0.0), (-1, -1)
    for c in range(count):
        each = hypotheses[owners[c]]
        products = _conditioned(likelihood, posterior, each)
        if (each.model, each.degrees) != made_for:  # Most are like the one before.
            made_for = each.model, each.degrees
            density = density_of(posterior.parts, each.model, each.degrees, 0.0)
        shape, scale = scale_given(density, each.norm)
        degrees[c] = 2 / (1 / shape + bounding.scale_doubt) + 1
        for axis in axes:
            sigmas[axis] = math.sqrt(max(scale * shown_share, min(math.sqrt(scale), 1.0)))
        scale = max(scale, math.sqrt(scale))
        for a in range(p):
            shifts[c, a] = -products[p, a]
            for b in range(p):
                floating = likelihood.explained[each.model, a, b] - products[a, b]
                covariances[c, a, b] = scale * floating + sigmas[a] * sigmas[b] * own_noise[a, b]
        log_scale, listed = log_scale + weights[c] * math.log(scale), listed + weights[c]

    for c in range(count):
        weights[c] *= (1 - unlisted) / listed
    # Unlisted integers mean that the errors are larger than they seemed, by an unknown factor.
    scale = math.exp(max(log_scale / listed, 0.0) + 1)
    for axis in axes:
        sigmas[axis] = math.sqrt(scale)
    for a in range(p):
        for b in range(p):
            own = sigmas[a] * sigmas[b] * own_noise[a, b]
            covariances[count, a, b] = scale * likelihood.explained[STATED, a, b] + own
    weights[count], owners[count] = unlisted, most - 1
    degrees[count], count = 2 / (1 + bounding.scale_doubt) + 1, count + 1
    return Mixture(weights[:count], shifts, covariances, degrees[:count], owners[:count])


@allocating_kernel
def moments(mixture: Mixture) -> tuple[FloatArray, FloatArray]:
    """The mean shift and the covariance."""
    p = mixture.shifts.shape[1]
    mean, covariance = np.zeros(p), np.zeros((p, p))
    for c, weight in enumerate(mixture.weights):
        for a in range(p):
            mean[a] += weight * mixture.shifts[c, a]
    for c, weight in enumerate(mixture.weights):
        for a in range(p):
            for b in range(p):
                apart = (mixture.shifts[c, a] - mean[a]) * (mixture.shifts[c, b] - mean[b])
                covariance[a, b] += weight * (mixture.covariances[c, a, b] + apart)
    return mean, covariance


@allocating_kernel
def level(
    mixture: Mixture, centre: FloatArray, axes: IntArray, metres: FloatArray, risk: float
) -> float:
    """The distance from the shift `centre` within which the truth lies, except with this `risk`.

    Distances are those of `metres` @ position. In the tail, a normal |x|² is at most λ χ²₂, if λ
    bounds the largest eigenvalue and half the trace. An uncertain scale turns χ²₂ into Fisher's F.
    """
    count, high = len(mixture.weights), 0.0
    offsets, spreads = np.zeros(count), np.empty(count)
    for c in range(count):
        squares = trace = 0.0
        for i, row in enumerate(metres):
            offset = 0.0
            for a, axis in enumerate(axes):
                offset += row[a] * (mixture.shifts[c, axis] - centre[axis])
            offsets[c] += offset**2
            for j in range(i + 1):
                entry = 0.0
                for a, axis in enumerate(axes):
                    for b, other in enumerate(axes):
                        entry += row[a] * mixture.covariances[c, axis, other] * metres[j, b]
                squares += entry**2 * (1 if i == j else 2)
            trace += entry
        offsets[c] = math.sqrt(offsets[c])
        spreads[c] = max(math.sqrt(squares), trace / 2, 1e-300) * mixture.degrees[c]
        # No part may have more than its share of the risk beyond `high`.
        if mixture.weights[c] * count > risk:
            tail = (mixture.weights[c] * count / risk) ** (2 / mixture.degrees[c]) - 1
            high = max(high, offsets[c] + math.sqrt(spreads[c] * tail))
    low = 0.0
    while high - low > 2e-3 * high:
        middle, beyond = math.sqrt(low * high) if low > 0 else high / 3, 0.0
        for c in range(count):
            excess = max(middle - offsets[c], 0.0) ** 2 / spreads[c]
            beyond += mixture.weights[c] * math.exp(-mixture.degrees[c] / 2 * math.log(1 + excess))
        low, high = (low, middle) if beyond <= risk else (middle, high)
    return high


@allocating_kernel
def locate(
    likelihood: Likelihood,
    posterior: Posterior,
    place: Place,
    fixed: FloatArray,
    risk: float,
    bounding: Bounding,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The parameters' mean and covariance, and four levels, which are NaN where there is none.

    The first is about the `fixed` shift, if that is not empty. The others are about the mean: in
    all directions, across the vertical and along it.
    """
    unlisted, axes = posterior.hypotheses[-1].weight, place.axes
    mixture = mixture_of(likelihood, posterior, place, max(risk, unlisted) / 100, bounding)
    mean, covariance = moments(mixture)
    levels, every = np.empty(4), np.zeros((len(axes), len(axes)))
    for a in range(len(axes)):
        every[a, a] = 1.0
    levels[0] = level(mixture, fixed, axes, every, risk) if len(fixed) else np.nan
    levels[1] = levels[2] = levels[3] = np.nan
    if len(fixed) or unlisted <= bounding.most_unlisted * risk:
        levels[1] = level(mixture, mean, axes, every, risk)
        local = local_axes(place.frame, place.values, axes)
        if len(local):
            levels[2] = min(level(mixture, mean, axes, local[:2], risk), levels[1])
            levels[3] = min(level(mixture, mean, axes, local[2:], risk), levels[1])
    for a in range(len(mean)):
        mean[a] += place.values[a]
    return mean, covariance, levels
