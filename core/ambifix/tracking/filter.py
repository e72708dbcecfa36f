"""One step of the Kalman filter."""

from typing import NamedTuple

import numpy as np

from ambifix.decision.posterior.hypotheses import copy_of
from ambifix.kernels.dense import add_gram
from ambifix.runtime.jit import kernel
from ambifix.tracking.algebra import inverse_root, mirror_upper, sparse_product, transposed
from ambifix.tracking.constants import Constants
from ambifix.tracking.learning import learn_ionosphere, learn_noise
from ambifix.tracking.noise import noise_of
from ambifix.tracking.observing import clocks_of, design_of, innovations_of, white_noise_of
from ambifix.tracking.prediction import NEW, matched, predicted, processes_of
from ambifix.tracking.signs import sign_evidence, summed_sign_evidence
from ambifix.tracking.slips import find_slips, has_moved
from ambifix.tracking.state import AMBIGUITY, AXES, Interval, State, place
from ambifix.types import BoolArray, FloatArray, RecordArray


class Step(NamedTuple):
    state: State
    is_unbroken: BoolArray  # For each signal, whether its ambiguity is that of the last epoch.
    slipped: BoolArray  # The signals in which the filter itself found a slip.
    has_moved: bool  # Whether a static rover's position had to start again.


class Gain(NamedTuple):
    """For the innovations' covariance S = H P Hᵀ + R = L Lᵀ."""

    seen: FloatArray  # H P
    whitening: FloatArray  # L⁻¹


@kernel
def step(
    old: State,
    epochs: RecordArray,
    observations: RecordArray,
    interval: Interval,
    model_weights: FloatArray,
    constants: Constants,
) -> Step:
    """`epochs` has one record. No argument is changed.

    `model_weights` are the probabilities that the last epoch's decision gave its error models.
    """
    epoch = epochs[0]
    n = len(observations)
    all_learned = copy_of(old.learned)
    learned = all_learned[0]
    learn_ionosphere(learned, model_weights, interval.rover, constants)
    tracks, sources = matched(old, epoch, observations)
    scale = learned.ionosphere_scale
    variances, decays = processes_of(epoch, observations, scale, interval, constants)
    mean, covariance, spreads = predicted(old, sources, variances, decays, epoch, observations)

    noise = noise_of(observations, learned, constants)
    clocks = clocks_of(observations)
    design = design_of(epoch, observations, noise)
    innovations = innovations_of(design, mean, observations, clocks)
    white = white_noise_of(observations, clocks, noise, constants.ageing * abs(epoch.age_s))
    gain = _gain_of(design, covariance, white)
    weight, pull = _weighted(gain, innovations)

    moved = sources[0] != NEW and has_moved(design, weight, pull, constants)
    if moved:
        for axis in range(AXES):
            covariance[axis, axis] += variances[axis]
        gain = _gain_of(design, covariance, white)
        weight, pull = _weighted(gain, innovations)

    is_unbroken = np.empty(n, np.bool_)
    for i in range(n):
        is_unbroken[i] = sources[place(AMBIGUITY, i, n)] != NEW
    slipped = find_slips(weight, pull, observations, is_unbroken, interval.rover, constants)
    is_changed = _soften_outliers(white, weight, pull, constants)
    for i in range(n):
        if slipped[i]:
            a = place(AMBIGUITY, i, n)
            covariance[a, a] += variances[a]
            is_unbroken[i] = False
            is_changed = True
    if is_changed:
        gain = _gain_of(design, covariance, white)
    _update(mean, covariance, gain, innovations)

    if learned.steps > 0:
        learn_noise(learned, observations, weight, pull, is_unbroken, constants)
    evidence = sign_evidence(observations, tracks, is_unbroken, noise, decays)
    learned.same_sign = summed_sign_evidence(learned.same_sign, evidence)
    learned.steps += 1
    _note_observations(tracks, observations)
    state = State(epochs, all_learned, tracks, mean, covariance, spreads)
    return Step(state, is_unbroken, slipped, moved)


@kernel
def _gain_of(design: FloatArray, covariance: FloatArray, white: FloatArray) -> Gain:
    seen = sparse_product(design, covariance)
    spread = sparse_product(design, transposed(seen))
    for i in range(len(spread)):
        for j in range(len(spread)):
            spread[i, j] += white[i, j]
    return Gain(seen, inverse_root(spread))


@kernel
def _weighted(gain: Gain, innovations: FloatArray) -> tuple[FloatArray, FloatArray]:
    """W = S⁻¹, and W v."""
    weight = np.dot(gain.whitening.T, gain.whitening)
    return weight, np.dot(weight, innovations)


@kernel
def _soften_outliers(
    white: FloatArray, weight: FloatArray, pull: FloatArray, constants: Constants
) -> bool:
    """Writes to `white` the variance that brings each outlying code to the limit (Huber 1964)."""
    is_changed = False
    for row in range(len(pull) // 2, len(pull)):
        strength = max(weight[row, row], 1e-12)
        excess = pull[row] ** 2 / strength / constants.code_outlier**2 - 1
        if excess > 0:
            white[row, row] += excess / strength
            is_changed = True
    return is_changed


@kernel
def _update(mean: FloatArray, covariance: FloatArray, gain: Gain, innovations: FloatArray) -> None:
    """With U = L⁻¹ H P, this writes x += Uᵀ L⁻¹ v and P −= Uᵀ U."""
    factor = np.dot(gain.whitening, gain.seen)
    shift = np.dot(factor.T, np.dot(gain.whitening, innovations))
    for a in range(len(mean)):
        mean[a] += shift[a]
    add_gram(covariance, -1.0, factor)
    mirror_upper(covariance)


@kernel
def _note_observations(tracks: RecordArray, observations: RecordArray) -> None:
    for i, each in enumerate(observations):
        track = tracks[i]
        track.key = each.key
        track.satellite_key = each.satellite_key
        track.satellite = each.satellite
        track.is_half_cycle = each.is_half_cycle
        track.phase = each.phase
        track.code = each.code
