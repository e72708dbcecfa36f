"""What earlier epochs showed of a rover's errors, as a narrower prior on the models and scales."""

import math

import numpy as np

from ambifix.decision.memory.steps import Step
from ambifix.decision.posterior.density import density_of, log_density, log_of, log_term
from ambifix.decision.posterior.hypotheses import NO_FAULT, Posterior
from ambifix.decision.posterior.pool import Prior
from ambifix.decision.priors import (
    LOOSE,
    MODELS,
    PART,
    REGIMES,
    SOUND_FILTER,
    STEADY,
    USUAL,
    Remembering,
)
from ambifix.runtime.jit import kernel
from ambifix.types import RecordArray


@kernel
def has_new_errors(header: RecordArray, step: Step, remembering: Remembering) -> bool:
    """Floats with new errors move by twice their variance. A filter's move far less."""
    is_filter = step.fall > remembering.filters_fall
    return step.degrees == 0 or (not is_filter and step.size > remembering.novel_step * header.fit)


@kernel
def note_step(header: RecordArray, step: Step, remembering: Remembering) -> None:
    if step.degrees > 0 and step.size > 1e-9:  # An epoch that is sent twice is no step.
        scale = min(step.size / max(step.fall, remembering.least_fall), 1e30)
        header.step_count = min(header.step_count + 1, remembering.step_epochs)
        header.steps += (scale - header.steps) / header.step_count


@kernel
def learned_prior(
    header: RecordArray, usual: RecordArray, is_new: bool, elapsed: float, remembering: Remembering
) -> Prior:
    shares = np.zeros(REGIMES)
    if is_new and header.experience > 0:
        kept = (1 - remembering.upset) * math.exp(-elapsed / remembering.lifetime_s)
        steady, loose = header.regimes[STEADY], header.regimes[LOOSE]
        fresh = remembering.settling * max(1 - steady - loose, 0.0) / 2
        switched = remembering.upset * (loose - steady)
        total = max(steady + loose, 1.0)
        shares[STEADY] = kept * (steady + switched + fresh) / total
        shares[LOOSE] = kept * (loose - switched + fresh) / total
    elif header.step_count > 0 and header.steps < remembering.sound_steps:
        shares[SOUND_FILTER] = remembering.sound_trust * header.step_count / remembering.step_epochs
    shares[USUAL] = 1 - shares[STEADY] - shares[LOOSE] - shares[SOUND_FILTER]

    parts = np.empty(len(usual) + 2 * MODELS, PART)
    for c, part in enumerate(usual):
        parts[c] = part
    for c, part in enumerate(parts[len(usual) :]):
        part.model, part.regime = c % MODELS, STEADY + c // MODELS
        share = header.shares[part.model]
        part.weight = share if share > remembering.upset else 0.0
        part.alpha = remembering.steady_shape if part.regime == STEADY else remembering.loose_shape
        part.scale, part.pull = header.noises[part.model], 1.0
    return Prior(parts, shares)


@kernel
def learn(headers: RecordArray, posterior: Posterior, noise: float, most: float) -> None:
    """Write to the header what an epoch with new errors teaches.

    `noise` is the stated over the typical one. What is learned rests on the last `most` epochs.
    """
    header = headers[0]
    regimes, shares, log_scales = np.empty(REGIMES), np.zeros(MODELS), np.zeros(MODELS)
    for regime in range(REGIMES):
        regimes[regime] = posterior.hypotheses[-1].weight * posterior.unlisted[regime]
    total, listed = posterior.hypotheses[-1].weight, 0.0
    for model in range(MODELS):
        density = density_of(posterior.parts, model, posterior.vectors.shape[1], 0.0)
        for each in posterior.hypotheses[:-1]:
            if each.model == model and each.fault == NO_FAULT and each.weight > 1e-4:
                whole = log_density(density, each.norm)
                for term in density:
                    share = math.exp(log_term(term, each.norm) - whole)
                    regimes[term.regime] += each.weight * share
                shares[model], listed = shares[model] + each.weight, listed + each.weight
                # The mean of ln(χ²ₙ / n) is about −1 / n.
                seen = log_of(noise * each.norm / each.degrees) + 1 / each.degrees
                log_scales[model] += each.weight * max(min(seen, 50.0), -50.0)
    for regime in range(REGIMES):
        header.regimes[regime] = min(regimes[regime] / max(total + listed, 1e-300), 1.0)
    header.experience = min(header.experience + listed, most)
    gain = min(listed / max(header.experience, 1e-300), 1.0)
    for model in range(MODELS):
        if listed > 0:
            taken = gain * shares[model] / listed
            header.shares[model] = min((1 - gain) * header.shares[model] + taken, 1.0)
            if taken > 0:
                surprise = log_scales[model] / shares[model] - math.log(header.noises[model])
                header.noises[model] *= math.exp(surprise * taken / header.shares[model])
