"""From the floats to the posterior: each listed vector, under every model and fault."""

import math

import numpy as np

from ambifix.decision.posterior.density import HEAVIEST, density_at, density_of, log_sum
from ambifix.decision.posterior.faults import (
    Fit,
    Ledger,
    add_band_faults,
    add_satellite_faults,
    add_signal_faults,
)
from ambifix.decision.posterior.hypotheses import HYPOTHESIS, NO_FAULT, Posterior, normalise
from ambifix.decision.posterior.likelihood import Likelihood, log_determinant
from ambifix.decision.posterior.pool import Prior, list_vectors, residuals_of
from ambifix.decision.priors import MODELS, REGIMES, STATED, USUAL, Effort, Errors
from ambifix.kernels.lattice.columns import inner_products, squared_lengths
from ambifix.kernels.lattice.table import VARIANCES
from ambifix.kernels.success import count_within, log_volume
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray, RecordArray

_MOST_FAULTS = 160


@kernel
def _is_strong(variances: FloatArray, norm: float, errors: Errors) -> bool:
    """Whether the stated model is strong and fits. In a very precise one, three sigmas will do."""
    n, is_very_precise = len(variances), True
    if norm <= n:
        return count_within(variances, 1.0, errors.strong_failure) == n
    for variance in variances:
        is_very_precise &= variance <= errors.very_precise
    return is_very_precise and norm <= n + 3 * math.sqrt(2 * n)


@kernel
def _worked_out(prior: Prior, noise: float, errors: Errors) -> Prior:
    """Each part with its weight among all regimes, and its scale for the stated `noise`."""
    parts = np.empty(len(prior.parts), prior.parts.dtype)
    for c, part in enumerate(prior.parts):
        parts[c] = part
        parts[c].weight *= prior.shares[part.regime]
        parts[c].scale *= (errors.typical_noise / noise) ** part.pull
    return Prior(parts, prior.shares)


@kernel
def _add_sound(
    ledger: Ledger, model: int, size: int, norms: FloatArray, density: RecordArray
) -> tuple[float, float]:
    """Fill in the model's rows without a fault. Returns the best one's norm and weight."""
    best = np.inf
    for vector, norm in enumerate(norms):
        row = ledger.rows[1 + model * ledger.vectors + vector]
        row.weight = density_at(density, norm)
        row.model = model
        row.vector = vector
        row.fault = NO_FAULT
        row.stands = True
        row.norm = norm
        row.degrees = size
        best = min(best, norm)
    return best, density_at(density, best)


@kernel
def _fit_of(
    likelihood: Likelihood,
    parts: RecordArray,
    residuals: FloatArray,
    model: int,
    norms: FloatArray,
    log_divisor: float,
) -> Fit:
    size, signals = len(residuals), likelihood.signals
    whitened = likelihood.whitened[model, :size]
    lengths = squared_lengths(whitened)[: len(signals)]
    products = inner_products(residuals, len(norms), whitened)
    return Fit(model, parts, log_divisor, signals, size, whitened, lengths, norms, products)


@kernel
def weigh(
    likelihood: Likelihood,
    seeds: IntArray,
    size: int,
    prior: Prior,
    errors: Errors,
    effort: Effort,
    budget: FloatArray,
) -> Posterior:
    """The posterior of the first `size` decorrelated ambiguities. The `seeds` are listed first."""
    prior = _worked_out(prior, likelihood.noise, errors)
    listing = list_vectors(likelihood, seeds, size, prior, errors, effort, budget)
    vectors, unlisted, log_unlisted = listing.pool[: listing.used[0]], listing.unlisted, -np.inf
    count, residuals = len(vectors), residuals_of(likelihood, vectors)
    for weight in unlisted:
        log_unlisted = log_sum(log_unlisted, weight)
    for regime in range(REGIMES):
        unlisted[regime] = math.exp(unlisted[regime] - log_unlisted)

    log_unit = log_top = max(log_unlisted, listing.best[0], listing.best[1], listing.best[2])
    while True:
        rows, luck = np.zeros(2 + MODELS * count + _MOST_FAULTS, HYPOTHESIS), 0.0
        ledger = Ledger(rows[:-1], np.empty(1, np.int64), np.empty(1), effort.cutoff, count)
        ledger.used[0], ledger.least[0] = 1 + MODELS * count, effort.cutoff
        rows[0].weight, rows[0].vector = math.exp(log_unlisted - log_unit), -1
        for model in range(MODELS):
            log_size = log_determinant(likelihood.tables[model], size)
            log_divisor = log_size / 2 + log_unit
            norms = squared_lengths(residuals[model])[:count]
            density = density_of(prior.parts, model, size, log_divisor)
            norm, weight = _add_sound(ledger, model, size, norms, density)
            luck += weight * math.exp(min(log_volume(size, log_size, norm), 600.0))
            if model == STATED or listing.best[model] >= log_top + math.log(effort.outdone):
                fit = _fit_of(likelihood, prior.parts, residuals[model], model, norms, log_divisor)
                add_signal_faults(ledger, fit, errors)
                add_satellite_faults(ledger, fit, errors)
                add_band_faults(ledger, fit, errors)
        rows[ledger.used[0]] = rows[0]
        hypotheses = rows[1 : ledger.used[0] + 1]
        total = normalise(hypotheses)
        if not total > math.sqrt(HEAVIEST):
            break
        log_unit += math.log(total)  # In a network, a fault can be that much likelier than none.

    norm, luck = hypotheses[0].norm, min(luck / total, 1.0) * errors.luck * prior.shares[USUAL]
    if _is_strong(likelihood.tables[STATED, VARIANCES, :size], norm, errors):
        luck = 0.0
    fit_shown = min(norm / size, 1e30)
    return Posterior(hypotheses, vectors, residuals, unlisted, prior.parts, luck, fit_shown)
