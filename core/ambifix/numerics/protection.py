"""The position over all the hypotheses, and its protection levels (model.md, section 8)."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.numerics.faults import NO_FAULT, Posterior, likeliest, strikes
from ambifix.numerics.geodesy import local_axes
from ambifix.numerics.lattice import inner_products
from ambifix.numerics.likelihood import Likelihood, make_density, orthonormalise, scale_given
from ambifix.numerics.priors import MODELS, STATED, Bounding
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import stage, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray

# About the fixed position, and then about the mean: in all directions, across the vertical and
# along it. A level is NaN where there is none.
Levels = tuple[float, float, float, float]
NO_LEVELS = (math.nan, math.nan, math.nan, math.nan)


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


@subroutine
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


@subroutine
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


@subroutine
def _add_outer(matrix: FloatArray, weight: float, vector: FloatArray) -> None:
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] += weight * vector[a] * vector[b]


@subroutine
def _heavy(hypotheses: RecordArray, least: float) -> tuple[IntArray, float]:
    """The hypotheses above `least` and then the last, and the weight that the last one takes."""
    best = likeliest(hypotheses, False)
    chosen = np.empty(len(hypotheses), np.int64)
    count = 0
    tail_mass = hypotheses[-1].weight
    for h, each in enumerate(hypotheses[:-1]):
        if each.weight > least:
            chosen[count] = h
            count += 1
        elif not (each.stands and each.vector == best):  # Else it is as good as the heavy ones.
            tail_mass += each.weight
    chosen[count] = len(hypotheses) - 1
    return chosen[: count + 1], tail_mass


@subroutine
def _unweighed(likelihood: Likelihood, model: int, size: int) -> FloatArray:
    """The parameters' covariance that is due to the floats after the first `size`."""
    p = likelihood.explained.shape[1]
    gain = likelihood.gains[model, :size]
    rest = inner_products(gain, p, gain)
    for a in range(p):
        for b in range(p):
            rest[a, b] = likelihood.explained[model, a, b] - rest[a, b]
    return rest


@subroutine
def compute_mixture(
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
    owners, tail_mass = _heavy(hypotheses, least)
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
        density = make_density(posterior.parts, model, size, 0.0)
        made_for = size
        for c in range(last):
            each = hypotheses[owners[c]]
            if each.model != model:
                continue
            if each.degrees != made_for:  # Most are like the one before.
                density = make_density(posterior.parts, model, each.degrees, 0.0)
                made_for = each.degrees
            shape, scale = scale_given(density, each.norm)
            weights[c] = each.weight * (1 - tail_mass) / listed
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
    weights[last] = tail_mass
    degrees[last] = 2 / (1 + bounding.scale_doubt) + 1
    sigmas[last] = math.sqrt(scale)
    _add_block(blocks[last], scale, likelihood.explained[STATED], axes)
    _add_scaled(covariance, tail_mass * scale, likelihood.explained[STATED])
    _add_own_noise(covariance, blocks, weights, sigmas, place)
    return Mixture(weights, shifts, blocks, degrees, owners, covariance)


@subroutine
def _add_block(block: FloatArray, scale: float, matrix: FloatArray, axes: IntArray) -> None:
    for i, a in enumerate(axes):
        for j, b in enumerate(axes):
            block[i, j] += scale * matrix[a, b]


@subroutine
def _add_scaled(total: FloatArray, scale: float, matrix: FloatArray) -> None:
    for a in range(len(total)):
        for b in range(len(total)):
            total[a, b] += scale * matrix[a, b]


@subroutine
def _add_own_noise(
    covariance: FloatArray,
    blocks: FloatArray,
    weights: FloatArray,
    sigmas: FloatArray,
    place: Place,
) -> None:
    """Each part scales the position's rows and columns of `own_noise` by its sigma."""
    blocks = borrowed(blocks)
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


@subroutine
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


# Protection levels: the distances within which a mixture holds the position.

_PRECISION = 2e-3


@subroutine
def level(
    mixture: Mixture, centre: FloatArray, axes: IntArray, metres: FloatArray, risk: float
) -> float:
    """The distance from the shift `centre` within which the truth lies, except with this `risk`.

    Distances are those of `metres` @ position. In the tail, a normal |x|² is at most λ χ²₂, if λ
    bounds the largest eigenvalue and half the trace. An uncertain scale turns χ²₂ into Fisher's F.
    """
    mixture = borrowed(mixture)
    count = len(mixture.weights)
    offsets = np.zeros(count)
    spreads = np.empty(count)
    low = high = 0.0
    for c in range(count):
        squares = trace = 0.0
        for i, row in enumerate(metres):
            offset = 0.0
            for a, axis in enumerate(axes):
                offset += row[a] * (mixture.shifts[c, axis] - centre[axis])
            offsets[c] += offset**2
            for j in range(i + 1):
                entry = 0.0
                for a in range(len(axes)):
                    for b in range(len(axes)):
                        entry += row[a] * mixture.blocks[c, a, b] * metres[j, b]
                squares += entry**2 * (1 if i == j else 2)
            trace += entry
        offsets[c] = math.sqrt(offsets[c])
        spreads[c] = max(math.sqrt(squares), trace / 2, 1e-300) * mixture.degrees[c]
        # No part may have more than its share of the risk beyond `high`, and none has all of it
        # beyond the level.
        excess = mixture.weights[c] / risk
        if excess * count > 1:
            tail = (excess * count) ** (2 / mixture.degrees[c]) - 1
            high = max(high, offsets[c] + math.sqrt(spreads[c] * tail))
        if excess > 1:
            tail = excess ** (2 / mixture.degrees[c]) - 1
            low = max(low, offsets[c] + math.sqrt(spreads[c] * tail))

    # Newton's method on the logs, in which the tails are nearly straight. Each step aims a little
    # beyond its root, so that the bracket closes from both sides.
    trial = low
    while high - low > _PRECISION * high:
        if not low <= trial < high or trial == 0:
            trial = math.sqrt(low * high) if low > 0 else high / 3
        beyond = slope = 0.0
        for c in range(count):
            distance = max(trial - offsets[c], 0.0)
            square = spreads[c] + distance**2
            log_share = mixture.degrees[c] / 2 * math.log(spreads[c] / square)
            own = mixture.weights[c] * math.exp(log_share)
            beyond += own
            slope += own * mixture.degrees[c] * distance * trial / square
        step = min(math.log(max(beyond / risk, 1e-300)) * beyond / max(slope, 1e-300), 10.0)
        if beyond <= risk:
            high = trial
            trial *= math.exp(step - _PRECISION / 3)
        else:
            low = trial
            trial *= math.exp(step + _PRECISION / 3)
    return high


@stage
def locate(
    likelihood: Likelihood,
    posterior: Posterior,
    place: Place,
    fixed: FloatArray,
    risk: float,
    bounding: Bounding,
) -> tuple[FloatArray, FloatArray, Levels]:
    """The parameters' mean and covariance, and the levels. The `fixed` shift may be empty."""
    likelihood = borrowed(likelihood)
    posterior = borrowed(posterior)
    tail_mass, axes = posterior.hypotheses[-1].weight, place.axes
    mixture = compute_mixture(likelihood, posterior, place, max(risk, tail_mass) / 100, bounding)
    mean, covariance = moments(mixture)
    every = np.zeros((len(axes), len(axes)))
    for a in range(len(axes)):
        every[a, a] = 1.0
    own, whole, horizontal, vertical = NO_LEVELS
    if len(fixed):
        own = level(mixture, fixed, axes, every, risk)
    if len(fixed) or tail_mass <= bounding.most_tail_mass * risk:
        whole = level(mixture, mean, axes, every, risk)
        local = local_axes(place.frame, place.values, axes)
        if len(local):
            horizontal = min(level(mixture, mean, axes, local[:2], risk), whole)
            vertical = min(level(mixture, mean, axes, local[2:], risk), whole)
    for a in range(len(mean)):
        mean[a] += place.values[a]
    return mean, covariance, (own, whole, horizontal, vertical)
