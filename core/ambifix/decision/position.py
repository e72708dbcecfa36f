"""Where the parameters lie, over all the hypotheses: a mixture, with its mean and covariance."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.decision.posterior.density import density_of, scale_given
from ambifix.decision.posterior.hypotheses import NO_FAULT, Posterior, likeliest, strikes
from ambifix.decision.posterior.likelihood import Likelihood
from ambifix.decision.posterior.projection import orthonormalise
from ambifix.decision.priors import MODELS, STATED, Bounding
from ambifix.kernels.lattice.columns import inner_products
from ambifix.runtime.jit import kernel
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
    blocks: FloatArray  # (count, axes, axes): each one's covariance of the position.
    degrees: FloatArray  # (count): with which each one's scale is known.
    hypotheses: IntArray  # (count): the one that each stands for.
    covariance: FloatArray  # (p, p): the mean of the parts' covariances.


@kernel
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


@kernel
def _left_free(likelihood: Likelihood, posterior: Posterior, hypothesis: RecordArray) -> FloatArray:
    """A row for each unit direction q of the whitened floats that the fault leaves free.

    It holds Gᵀq for the gain G, and then eᵀq for the residual e.
    """
    size = posterior.vectors.shape[1]
    p = likelihood.explained.shape[1]
    model = hypothesis.model
    struck = 0
    for signal in range(len(likelihood.signals)):
        struck += strikes(hypothesis, signal, likelihood.signals)
    units = np.empty((struck, size))
    rows = np.zeros((struck, p + 1))
    rank = 0
    for signal in range(len(likelihood.signals)):
        if not strikes(hypothesis, signal, likelihood.signals):
            continue
        for k in range(size):
            units[rank, k] = likelihood.whitened[model, k, signal]
        if orthonormalise(units, rank):
            for k in range(size):
                rows[rank, p] += units[rank, k] * posterior.residuals[model, k, hypothesis.vector]
                for a in range(p):
                    rows[rank, a] += units[rank, k] * likelihood.gains[model, k, a]
            rank += 1
    return rows[:rank]


@kernel
def _add_outer(matrix: FloatArray, weight: float, vector: FloatArray) -> None:
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] += weight * vector[a] * vector[b]


@kernel
def _heavy(hypotheses: RecordArray, least: float) -> tuple[IntArray, float]:
    """The hypotheses above `least` and then the last, and the weight that the last one takes."""
    best = likeliest(hypotheses, False)
    chosen = np.empty(len(hypotheses), np.int64)
    count = 0
    unlisted = hypotheses[-1].weight
    for h, each in enumerate(hypotheses[:-1]):
        if each.weight > least:
            chosen[count] = h
            count += 1
        elif not (each.stands and each.vector == best):  # Else it is as good as the heavy ones.
            unlisted += each.weight
    chosen[count] = len(hypotheses) - 1
    return chosen[: count + 1], unlisted


@kernel
def _unweighed(likelihood: Likelihood, model: int, size: int) -> FloatArray:
    """The parameters' covariance that is due to the floats after the first `size`."""
    p = likelihood.explained.shape[1]
    gain = likelihood.gains[model, :size]
    rest = inner_products(gain, p, gain)
    for a in range(p):
        for b in range(p):
            rest[a, b] = likelihood.explained[model, a, b] - rest[a, b]
    return rest


@kernel
def mixture_of(
    likelihood: Likelihood, posterior: Posterior, place: Place, least: float, bounding: Bounding
) -> Mixture:
    """A part for each hypothesis above `least`.

    The residuals show the scale of the errors that the floats have taken in. Of `own_noise`, that
    is the share that one epoch's phases account for. A filter has averaged the rest out of them.
    Only the position's covariance is kept for each part, so that memory does not grow with both.
    """
    hypotheses = posterior.hypotheses
    own_noise = place.own_noise
    axes = place.axes
    p = len(own_noise)
    owners, unlisted = _heavy(hypotheses, least)
    last = len(owners) - 1
    listed = 1e-300
    for c in range(last):
        listed += hypotheses[owners[c]].weight
    weights = np.empty(last + 1)
    degrees = np.empty(last + 1)
    sigmas = np.empty(last + 1)  # Of the position's `own_noise`, over the stated ones.
    shifts = np.zeros((last + 1, p))
    blocks = np.zeros((last + 1, len(axes), len(axes)))
    covariance = np.zeros((p, p))

    shown_share = _shown_share(likelihood, place)
    log_scale = 0.0
    size = posterior.vectors.shape[1]
    for model in range(MODELS):
        rest = _unweighed(likelihood, model, size)
        rest_weight = 0.0
        density = density_of(posterior.parts, model, size, 0.0)
        made_for = size
        for c in range(last):
            each = hypotheses[owners[c]]
            if each.model != model:
                continue
            if each.degrees != made_for:  # Most are like the one before.
                density = density_of(posterior.parts, model, each.degrees, 0.0)
                made_for = each.degrees
            shape, scale = scale_given(density, each.norm)
            weights[c] = each.weight * (1 - unlisted) / listed
            degrees[c] = 2 / (1 / shape + bounding.scale_doubt) + 1
            sigmas[c] = math.sqrt(max(scale * shown_share, min(math.sqrt(scale), 1.0)))
            scale = max(scale, math.sqrt(scale))
            log_scale += each.weight / listed * math.log(scale)
            rest_weight += weights[c] * scale
            _add_block(blocks[c], scale, rest, axes)
            for k in range(size):
                residual = posterior.residuals[model, k, each.vector]
                for a in range(p):
                    shifts[c, a] -= likelihood.gains[model, k, a] * residual
            if each.fault == NO_FAULT:
                continue
            for free in _left_free(likelihood, posterior, each):
                _add_outer(covariance, weights[c] * scale, free)
                for a in range(p):
                    shifts[c, a] += free[a] * free[p]
                for i, a in enumerate(axes):
                    for j, b in enumerate(axes):
                        blocks[c, i, j] += scale * free[a] * free[b]
        _add_scaled(covariance, rest_weight, rest)

    # Unlisted integers mean that the errors are larger than they seemed, by an unknown factor.
    scale = math.exp(max(log_scale, 0.0) + 1)
    weights[last] = unlisted
    degrees[last] = 2 / (1 + bounding.scale_doubt) + 1
    sigmas[last] = math.sqrt(scale)
    _add_block(blocks[last], scale, likelihood.explained[STATED], axes)
    _add_scaled(covariance, unlisted * scale, likelihood.explained[STATED])
    _add_own_noise(covariance, blocks, weights, sigmas, place)
    return Mixture(weights, shifts, blocks, degrees, owners, covariance)


@kernel
def _add_block(block: FloatArray, scale: float, matrix: FloatArray, axes: IntArray) -> None:
    for i, a in enumerate(axes):
        for j, b in enumerate(axes):
            block[i, j] += scale * matrix[a, b]


@kernel
def _add_scaled(total: FloatArray, scale: float, matrix: FloatArray) -> None:
    for a in range(len(total)):
        for b in range(len(total)):
            total[a, b] += scale * matrix[a, b]


@kernel
def _add_own_noise(
    covariance: FloatArray,
    blocks: FloatArray,
    weights: FloatArray,
    sigmas: FloatArray,
    place: Place,
) -> None:
    """Each part scales the position's rows and columns of `own_noise` by its sigma."""
    means = np.zeros(3)  # Of the sigma's powers.
    for c, sigma in enumerate(sigmas):
        _add_block(blocks[c], sigma**2, place.own_noise, place.axes)
        for power in range(3):
            means[power] += weights[c] * sigma**power
    is_axis = np.zeros(len(covariance), np.int64)
    for axis in place.axes:
        is_axis[axis] = 1
    for a in range(len(covariance)):
        for b in range(len(covariance)):
            covariance[a, b] += means[is_axis[a] + is_axis[b]] * place.own_noise[a, b]


@kernel
def moments(mixture: Mixture) -> tuple[FloatArray, FloatArray]:
    """The mean shift and the covariance."""
    p = mixture.shifts.shape[1]
    mean = np.zeros(p)
    apart = np.empty(p)
    covariance = mixture.covariance.copy()
    for c, weight in enumerate(mixture.weights):
        for a in range(p):
            mean[a] += weight * mixture.shifts[c, a]
    for c, weight in enumerate(mixture.weights):
        for a in range(p):
            apart[a] = mixture.shifts[c, a] - mean[a]
        _add_outer(covariance, weight, apart)
    return mean, covariance
