"""Ambiguities one at a time, from the widest lane down (Sanz, Juan and Rovira-García).

The model is a short baseline: Pᵢ = ρ and Lᵢ = ρ + λᵢNᵢ, in metres. Each step subtracts a range
that is already known from a phase, and rounds what is left.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from ambifix import arrays
from ambifix.checking import operation
from ambifix.errors import mismatch
from ambifix.outcome import CUT_SHORT, SIGNIFICANCE
from ambifix.reading import refuse_lost_fractions
from ambifix.results.models import Cascade, CascadeStep, PairCascade
from ambifix.runtime.blas import on_one_blas_thread
from ambifix.runtime.budget import expired, start_budget
from ambifix.schema import DEFAULT_FAILURE_RATE
from ambifix.toolbox.carriers import SPEED_OF_LIGHT, each_signal, read_frequencies
from ambifix.toolbox.schema import CascadeRequest
from ambifix.types import FloatArray, IntArray


class LaneStep(NamedTuple):
    """wavelength · N = (phase − reference) · [P, L] + carried · (the integer before it)."""

    name: Literal["extra_wide_lane", "wide_lane", "carrier"]
    combination: IntArray
    wavelength: float
    phase: FloatArray
    reference: FloatArray
    carried: float


def form_lanes(frequencies: FloatArray) -> list[LaneStep]:
    count, wavelengths = len(frequencies), SPEED_OF_LIGHT / frequencies
    unit, (code, phase) = np.eye(count, dtype=np.int64), np.split(np.eye(2 * count), 2)
    if count == 1:
        return [LaneStep("carrier", unit[0], wavelengths[0], phase[0], code[0], 0.0)]
    order = np.argsort(-frequencies)
    pairs = [order[k : k + 2] for k in range(count - 1)]
    pairs.sort(key=lambda pair: float(np.ptp(frequencies[pair])))
    lanes: list[LaneStep] = []
    for i, j in pairs:
        high, low = frequencies[i], frequencies[j]
        wide = (high * phase[i] - low * phase[j]) / (high - low)
        if lanes:
            reference, carried = lanes[-1].phase, lanes[-1].wavelength
        else:  # The narrow-lane code, which makes this the Melbourne-Wübbena combination.
            reference, carried = (high * code[i] + low * code[j]) / (high + low), 0.0
        name: Literal["extra_wide_lane", "wide_lane"] = "wide_lane"
        if count == 3 and not lanes:
            name = "extra_wide_lane"
        wavelength = SPEED_OF_LIGHT / (high - low)
        lanes.append(LaneStep(name, unit[i] - unit[j], wavelength, wide, reference, carried))
    # L2 − L1 = (λ2 − λ1) N1 − λ2 NW.
    gap = wavelengths[j] - wavelengths[i]
    return [*lanes, LaneStep("carrier", unit[i], gap, phase[j], phase[i], wavelengths[j])]


def resolve_pair(
    lanes: list[LaneStep],
    epochs: FloatArray,
    sigmas: FloatArray,
    failure_rate: float,
    label: str | None,
) -> PairCascade:
    """Round one pair of satellites lane by lane, and test each step.

    `epochs` has a row [P, L] for each epoch, and `sigmas` has the noise of its columns.
    """
    steps, integer, success = [], 0, 1.0
    reason: Literal["passed", "weak_model", "model_mismatch"] = "passed"
    for lane in lanes:
        weights = (lane.phase - lane.reference) / lane.wavelength
        floats = epochs @ weights + lane.carried / lane.wavelength * integer
        noise = float(np.linalg.norm(weights * sigmas))
        mean, sigma = float(floats.mean()), noise / math.sqrt(len(epochs))
        integer, rate = round(mean), math.erf(1 / math.sqrt(8) / sigma)
        success *= rate  # Correlation between the steps can only raise this (Šidák 1967).
        # A cycle slip shows as scatter, and a bias as a mean that is off the integer.
        scatter = chdtrc(len(epochs), float((((floats - integer) / noise) ** 2).sum()))
        offset = math.erfc(abs(mean - integer) / sigma / math.sqrt(2))
        if reason == "passed" and 1 - success > failure_rate:
            reason = "weak_model"
        elif reason == "passed" and min(scatter, offset) < SIGNIFICANCE / (2 * len(lanes)):
            reason = "model_mismatch"
        steps.append(
            CascadeStep(
                name=lane.name,
                combination=lane.combination,
                wavelength=float(lane.wavelength),
                phase_sigma=float(np.linalg.norm(lane.phase * sigmas)),
                reference_sigma=float(np.linalg.norm(lane.reference * sigmas)),
                sigma=sigma,
                success_rate=rate,
                accepted=reason == "passed",
                integer=integer,
                float=mean,
            )
        )
    inverse = np.rint(np.linalg.inv([lane.combination for lane in lanes])).astype(np.int64)
    return PairCascade(
        label=label,
        steps=tuple(steps),
        ambiguities=inverse @ np.array([step.integer for step in steps], np.int64),
        success_rate=success,
        accepted=reason == "passed",
        reason=reason,
    )


# `ambifix.cascade`: ambiguities one at a time, from code and phase.

_LARGEST = 1e10


@operation(CascadeRequest)
@on_one_blas_thread
def cascade(request: CascadeRequest) -> Cascade:
    """Round the extra-wide lane, the wide lane and the carrier in turn, with no geometry."""
    budget = start_budget(request.time_limit_ms)
    frequencies, count = read_frequencies(request.signals), len(request.signals)
    code_sigmas = each_signal(request.code_sigma, "code_sigma", count)
    sigmas = np.r_[code_sigmas, each_signal(request.phase_sigma, "phase_sigma", count)]
    metres = SPEED_OF_LIGHT / frequencies if request.phase_unit == "cycles" else np.ones(count)
    lanes, rate = form_lanes(frequencies), request.failure_rate or DEFAULT_FAILURE_RATE
    resolved = []
    for i, pair in enumerate(request.pairs):
        if expired(budget):
            break
        epochs = _read_epochs(pair, f"pairs[{i}]", metres)
        resolved.append(resolve_pair(lanes, epochs, sigmas, rate, pair["label"]))
    complete = len(resolved) == len(request.pairs)
    return Cascade(
        frequencies=frequencies,
        pairs=tuple(resolved),
        complete=complete,
        warnings=() if complete else (CUT_SHORT,),
        id=request.id,
    )


def _read_epochs(pair: Mapping[str, Any], where: str, metres: FloatArray) -> FloatArray:
    code, phase = (
        arrays.finite(arrays.matrix(pair[name], field, None, len(metres)), field, _LARGEST)
        for name, field in (("code", f"{where}.code"), ("phase", f"{where}.phase"))
    )
    refuse_lost_fractions(phase.reshape(-1), f"{where}.phase")
    if len(code) != len(phase):
        raise mismatch(f"{where}.phase", f"has {len(phase)} epochs, but the code has {len(code)}.")
    return np.hstack([code, phase * metres])
