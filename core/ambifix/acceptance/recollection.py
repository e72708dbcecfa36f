"""One epoch's use of a rover's memory: what it adds to the posterior, and the memory afterwards."""

import math
from typing import NamedTuple

import numpy as np

from ambifix.acceptance.decision import Decision
from ambifix.acceptance.posterior import Evidence, Posterior
from ambifix.inputs.history import History
from ambifix.inputs.memory import MOST_EXPERIENCE, Memory, write_memory
from ambifix.inputs.problem import Problem
from ambifix.kernels.memory import holding, learning
from ambifix.kernels.memory.learning import STEADY, UNSTEADY, USUAL
from ambifix.kernels.posterior.density import MEAN
from ambifix.types import FloatArray, IntArray

# Without times, epochs are taken to be this far apart, which errs toward forgetting.
_USUAL_INTERVAL_S = 30.0
# A held integer's risk grows at this rate, so that it is let go within an hour unless proven again.
_RISK_A_SECOND = 1e-6
# Held integers count as this many times riskier than they seemed. Their best epoch is the one that
# is remembered, and the best of many looks better than it is.
_CAUTION = 4.0
# The chance of an unflagged slip of one satellite. It is far above that of a good receiver, so that
# the floats overturn a held value as soon as they favour another by 50 to 1.
_SLIP_CHANCE, _SLIP_CHANCE_A_SECOND = 0.02, 1 / 3000
# Held integers raise the odds by at most the inverse of this.
_LEAST_FACTOR = 0.003
# The variance of ln s grows by 0.1 in an hour, and experience fades over two.
_DRIFT_A_SECOND, _FADING_S = 3e-5, 7200.0
# However long the errors have been alike, the next epoch's may be anything with this probability.
_LEAST_DOUBT = 0.003


class _Epoch(NamedTuple):
    """The ambiguities that the posterior is about, and how they match the remembered ones."""

    floats: FloatArray  # In cycles.
    offsets: FloatArray  # Added to the posterior's vectors, they give the whole integers.
    units: FloatArray
    edges: IntArray  # For each of the problem's ambiguities, its place among these, or −1.
    graph: IntArray
    before: FloatArray
    classes: IntArray


class Recollection:
    """Call `applied_to` with the posterior of the floats alone, and then `memory`."""

    def __init__(self, history: History, problem: Problem) -> None:
        self.notices = history.notices
        self.steady = history.memory.experience > 5 and history.memory.steadiness > 0.5
        self._history, self._problem, self._learned = history, problem, history.memory
        elapsed = abs(history.time_s - history.memory.time_s)
        self._elapsed = _USUAL_INTERVAL_S if math.isnan(elapsed) else min(elapsed, 1e7)
        self._seen: tuple[_Epoch, Posterior, Posterior] | None = None

    def applied_to(self, alone: Posterior, indices: IntArray, offsets: FloatArray) -> Posterior:
        """`alone` is about the ambiguities `indices`, less their `offsets`."""
        scales = alone.scales()
        epoch, novelty = self._match(indices, offsets, math.exp(scales[0, MEAN]))
        posterior = self._with_learned_errors(alone, scales, len(indices), novelty)
        least_risk = _CAUTION * holding.held_risk(epoch.before, epoch.classes)
        if least_risk < 1:
            rows, unlisted = holding.hold(
                posterior.rows,
                posterior.unlisted,
                epoch.offsets,
                epoch.units,
                epoch.graph,
                epoch.before,
                epoch.classes,
                min(_SLIP_CHANCE + _SLIP_CHANCE_A_SECOND * self._elapsed, 0.5),
                _LEAST_FACTOR,
                least_risk,
            )
            posterior = Posterior(posterior.models, rows, unlisted, posterior.evidence)
        self._seen = epoch, alone, posterior
        return posterior

    def memory(self, decision: Decision) -> str:
        """Only an accepted fix proves integers. An epoch that was not weighed changes nothing."""
        if self._seen is None:
            return write_memory(self._history.memory)
        epoch, alone, posterior = self._seen
        nodes = holding.remember(
            alone.rows,
            alone.unlisted,
            posterior.rows,
            posterior.unlisted,
            posterior.likeliest(with_faults=True),
            alone.models.sources,
            (decision.risk or 0.0) if decision.accepted else -1.0,
            *epoch,
        )
        learned = self._learned
        return write_memory(
            Memory(
                self._history.time_s, learned.experience, learned.steadiness, learned.scales, nodes
            )
        )

    def _match(self, indices: IntArray, offsets: FloatArray, scale: float) -> tuple[_Epoch, float]:
        """Also the epoch's novelty: 1 if its errors are new, 0 if a filter carried them over."""
        history, problem = self._history, self._problem
        ends, units, floats = history.ends, history.units, problem.ambiguities * history.units
        if len(indices) < len(floats):
            ends, units, floats, offsets = (
                ends[indices],
                units[indices],
                floats[indices],
                offsets[indices],
            )
        edges, graph, before, classes, moved = holding.match(
            indices,
            ends,
            history.memory.nodes,
            history.slipped,
            _RISK_A_SECOND * self._elapsed,
            floats,
            units,
            problem.covariance,
            scale,
        )
        epoch = _Epoch(floats, offsets, units, edges, graph, before, classes)
        # Of independent floats a half move so far, and rarely under a fifth, though they move
        # together. Of a filter's, hardly any do.
        return epoch, min(max(10 * moved - 1, 0.0), 1.0)

    def _with_learned_errors(
        self, alone: Posterior, scales: FloatArray, n: int, novelty: float
    ) -> Posterior:
        """A filter's errors are those that taught the memory, so they neither use nor teach it."""
        memory, usual, posterior = self._learned, alone.models.priors, alone
        experience = memory.experience * math.exp(-self._elapsed / _FADING_S)
        steadiness, drift = memory.steadiness, _DRIFT_A_SECOND * self._elapsed
        doubt = max((1 + experience) ** -1.5, 1 - novelty, _LEAST_DOUBT)
        if doubt < 0.99:
            shares = np.array([doubt, (1 - doubt) * steadiness, (1 - doubt) * (1 - steadiness)])
            mixed = learning.mixed_priors(usual, memory.scales, shares, drift)
            evidence = alone.evidence
            rows, sums, parts = learning.with_learned_prior(
                evidence.rows, evidence.sums, usual, mixed, doubt, n
            )
            evidence = Evidence(rows, sums, evidence.luck_factor, evidence.most_luck)
            posterior = evidence.posterior(alone.models._replace(priors=mixed))
            scales = posterior.scales()
            steady = (parts[STEADY] + 1e-12) / (parts[STEADY] + parts[UNSTEADY] + 2e-12)
            steadiness = min(max(float(steady), _LEAST_DOUBT), 1 - _LEAST_DOUBT)
            # An epoch that only the usual prior explains undoes the experience.
            experience *= min(float(1 - parts[USUAL]) / (1 - doubt), 1.0)
        gain = novelty * (1 - posterior.unlisted)
        experience = min(experience + gain, MOST_EXPERIENCE)
        scales = learning.updated_scales(memory.scales, scales, usual, gain, drift)
        self._learned = Memory(memory.time_s, experience, steadiness, scales, memory.nodes)
        return posterior
