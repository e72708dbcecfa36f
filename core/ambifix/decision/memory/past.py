"""A rover's past, from the request's `memory` to the answer's."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ambifix.decision import priors
from ambifix.decision.hypotheses import Posterior
from ambifix.decision.likelihood import Lattice, Likelihood
from ambifix.decision.memory.epoch import anticipate, remember
from ambifix.decision.memory.holding import Holding, hold
from ambifix.decision.memory.learning import learn
from ambifix.decision.memory.nodes import recalled
from ambifix.decision.memory.stored import UnusableError, blank_memory, read_memory, write_memory
from ambifix.decision.pool import Prior
from ambifix.decision.projection import NO_SATELLITE
from ambifix.decision.signals import Signals
from ambifix.decision.subsets import Selection
from ambifix.errors import brief, invalid
from ambifix.results.answers import Notice

NOT_COMPARED = Holding(NO_SATELLITE, 1.0)
_WEEK_S, _DAY_S = 604_800.0, 86_400.0
_NO_INDICES = np.empty(0, np.int64)


def elapsed_between(then: float, now: float) -> float:
    """Seconds of the week or of the day start again at 0. A run may also go backward."""
    if math.isnan(now - then):
        return priors.REMEMBERING.usual_interval_s
    elapsed = abs(now - then)
    for period in (_DAY_S, _WEEK_S):
        if 0 <= now < then <= period:
            elapsed = min(elapsed, now + period - then)
    return elapsed


def _check_labels(labels: Sequence[str] | None) -> Sequence[str]:
    if labels is None:
        raise invalid("labels", "is missing. With memory, they say which ambiguity is which.")
    if len(set(labels)) < len(labels):
        twice = next(label for label, count in Counter(labels).items() if count > 1)
        raise invalid("labels", f"has {brief(twice)} twice. With memory, each must be unique.")
    return labels


class Past:
    """Call `prior`, then `hold` with each posterior, and at last `memory`."""

    def __init__(
        self,
        text: str,
        time_s: float | None,
        slipped: Sequence[int],
        labels: Sequence[str] | None,
        signals: Signals,
    ) -> None:
        """Memory that cannot be used gives a blank one and a warning, so that no epoch is lost."""
        self.notices: tuple[Notice, ...] = ()
        self._signals, self._time_s = signals, math.nan if time_s is None else time_s
        labels = _check_labels(labels)
        try:
            self._header, nodes = read_memory(text, labels) if text else blank_memory()
        except UnusableError as cause:
            self._header, nodes = self._forget("memory_ignored", str(cause))
        self._elapsed = elapsed_between(float(self._header["time_s"][0]), self._time_s)
        if self._elapsed > priors.REMEMBERING.lifetime_s:
            self._header, nodes = self._forget("memory_lapsed", f"is {self._elapsed:,.0f} s old")
        reset = np.array(slipped, np.int64) if slipped else _NO_INDICES
        self.before, found = recalled(signals, nodes, reset)
        if len(nodes) and not found:
            self._header, _ = self._forget("memory_lapsed", "knows none of these labels")
        self._risk = (
            float(self._header["risk"][0]) + priors.REMEMBERING.risk_a_second * self._elapsed
        )
        if self._risk > priors.REMEMBERING.most_risk:
            self._risk, self.before["held"] = 1.0, False
        self._header["risk"] = self._risk

    def _forget(self, code: str, cause: str) -> tuple[np.ndarray, np.ndarray]:
        message = f"The memory {cause}, so this epoch was judged as a rover's first."
        self.notices = (Notice(code=code, message=message),)
        return blank_memory()

    @property
    def least_risk(self) -> float:
        """The least risk that the held integers can give a fix."""
        return priors.REMEMBERING.caution * self._risk

    def prior(self, lattice: Lattice, likelihood: Likelihood) -> Prior:
        self._anticipated = anticipate(
            lattice,
            self._signals.design,
            likelihood,
            self._header,
            self.before,
            self._elapsed,
            priors.SCALE_PRIORS,
            priors.REMEMBERING,
        )
        return self._anticipated.prior

    def note_errors(self, likelihood: Likelihood, posterior: Posterior) -> None:
        self._header["fit"] = posterior.fit
        if self._anticipated.is_new:
            noise = likelihood.noise / priors.ERRORS.typical_noise
            learn(self._header, posterior, noise, priors.REMEMBERING.most_experience)

    def hold(self, likelihood: Likelihood, posterior: Posterior) -> Holding:
        if (least_risk := self.least_risk) >= 1:
            return NOT_COMPARED
        held = self._anticipated.held
        return hold(likelihood, posterior, held, self.before, least_risk, priors.REMEMBERING)

    def memory(
        self, lattice: Lattice, likelihood: Likelihood, holding: Holding, fix: Selection
    ) -> str:
        header = self._header
        nodes = remember(
            lattice, self._signals, likelihood.variances, header, self.before, holding, fix
        )
        header["time_s"] = self._time_s
        return write_memory(header, nodes)
