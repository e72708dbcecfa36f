"""From the floats to the posterior: each listed vector, under every model and fault."""

import math

import numpy as np

from ambifix.decision.density import density_of, log_density, log_sum
from ambifix.decision.faults import (
    Fit,
    Table,
    add_band_faults,
    add_satellite_faults,
    add_signal_faults,
)
from ambifix.decision.hypotheses import HYPOTHESIS, NO_FAULT, Posterior, normalise
from ambifix.decision.likelihood import Likelihood, log_determinant
from ambifix.decision.pool import Prior, list_vectors, residuals_of
from ambifix.decision.priors import FLOORED, MODELS, REGIMES, SHIFTED, STATED, USUAL, Effort, Errors
from ambifix.kernels.lattice.columns import inner_products, squared_lengths
from ambifix.kernels.pipeline import VARIANCES
from ambifix.kernels.success import count_within, log_volume
from ambifix.runtime.jit import allocating_kernel, kernel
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


@allocating_kernel
def _worked_out(prior: Prior, noise: float, errors: Errors) -> Prior:
    """Each part with its weight among all regimes, and its scale for the stated `noise`."""
    parts = np.empty(len(prior.parts), prior.parts.dtype)
    for c, part in enumerate(prior.parts):
        parts[c] = part
        parts[c].weight *= prior.shares[part.regime]
        parts[c].scale *= (errors.typical_noise / noise) ** part.pull
    return Prior(parts, prior.shares)


@allocating_kernel
def _add_sound(table: Table, fit: Fit) -> float:
    """Fill in the model's rows without a fault. Returns ln of the best weight times volume."""
    density, best = density_of(fit.parts, fit.model, fit.size, fit.log_determinant), np.inf
    for vector, norm in enumerate(fit.norms):
        row, best = table.rows[1 + fit.model * len(fit.norms) + vector], min(best, norm)
        row.weight, row.model, row.vector = log_density(density, norm), fit.model, vector
        row.fault, row.stands, row.norm, row.degrees = NO_FAULT, True, norm, fit.size
        table.least[0] = max(table.least[0], row.weight + table.log_cutoff)
    return log_density(density, best) + log_volume(fit.size, fit.log_determinant, best)


@allocating_kernel
def _fit_of(
    likelihood: Likelihood, parts: RecordArray, residuals: FloatArray, model: int, count: int
) -> Fit:
    size = residuals.shape[1]
    whitened = likelihood.whitened[model, :size]
    return Fit(
        model,
        parts,
        log_determinant(likelihood.tables[model], size),
        likelihood.signals,
        size,
        whitened,
        squared_lengths(residuals[model])[:count],
        inner_products(residuals[model], count, whitened),
    )


@allocating_kernel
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
    vectors, unlisted = listing.pool[: listing.used[0]], listing.unlisted
    count, residuals = len(vectors), residuals_of(likelihood, vectors)
    rows = np.zeros(2 + MODELS * count + _MOST_FAULTS, HYPOTHESIS)
    rows[0].weight, rows[0].vector = -np.inf, -1
    for weight in unlisted:
        rows[0].weight = log_sum(rows[0].weight, weight)
    for regime in range(REGIMES):
        unlisted[regime] = math.exp(unlisted[regime] - rows[0].weight)

    table = Table(rows[:-1], np.empty(1, np.int64), np.empty(1), math.log(effort.cutoff))
    table.used[0], table.least[0] = 1 + MODELS * count, rows[0].weight + table.log_cutoff
    fits = (
        _fit_of(likelihood, prior.parts, residuals, STATED, count),
        _fit_of(likelihood, prior.parts, residuals, FLOORED, count),
        _fit_of(likelihood, prior.parts, residuals, SHIFTED, count),
    )
    luck = -np.inf
    for fit in fits:
        luck = log_sum(luck, _add_sound(table, fit))
    outdone = table.least[0] - table.log_cutoff + math.log(effort.outdone)
    for fit in fits:
        if fit.model == STATED or listing.best[fit.model] >= outdone:
            add_signal_faults(table, fit, errors)
            add_satellite_faults(table, fit, errors)
            add_band_faults(table, fit, errors)

    rows[table.used[0]] = rows[0]
    hypotheses, top = rows[1 : table.used[0] + 1], -np.inf
    for each in hypotheses:
        top = max(top, each.weight)
    for each in hypotheses:
        each.weight = math.exp(each.weight - top)
    norm, luck = fits[STATED].norms[0], math.exp(min(luck - top, 0.0)) / normalise(hypotheses)
    if _is_strong(likelihood.tables[STATED, VARIANCES, :size], norm, errors):
        luck = 0.0
    luck *= errors.luck * prior.shares[USUAL]
    return Posterior(
        hypotheses, vectors, residuals, unlisted, prior.parts, luck, min(norm / size, 1e30)
    )
