"""One epoch's use of a rover's memory: what it adds to the posterior, and the memory afterwards."""

from ambifix.acceptance.decision import Decision
from ambifix.acceptance.posterior import Posterior
from ambifix.inputs.history import History
from ambifix.inputs.memory import write_memory
from ambifix.inputs.problem import Problem
from ambifix.kernels.memory.codec import is_steady
from ambifix.kernels.memory.epoch import recall, remember
from ambifix.types import FloatArray, IntArray


class Recollection:
    """Call `apply_to` with the posterior of the floats alone, and then `memory`."""

    def __init__(self, history: History, problem: Problem) -> None:
        self.notices, self.steady = history.notices, is_steady(history.memory)
        self._history, self._problem = history, problem
        self._posterior: Posterior | None = None

    def apply_to(self, posterior: Posterior, indices: IntArray, offsets: FloatArray) -> None:
        """Add the memory's evidence to the posterior of the ambiguities `indices`.

        The posterior's vectors are the problem's integers less their `offsets`.
        """
        history, problem = self._history, self._problem
        self._posterior, self._unlisted_alone = posterior, posterior.unlisted
        self._indices, self._offsets = indices, offsets
        posterior.unlisted, self._graph, self._before = recall(
            history.memory,
            history.time_s,
            history.slipped,
            history.ends,
            indices,
            problem.ambiguities,
            offsets,
            history.units,
            problem.covariance,
            posterior.models.priors,
            posterior.rows,
            posterior.sums,
            posterior.scales,
            posterior.unlisted,
        )

    def memory(self, decision: Decision) -> str:
        """The memory to send back. Only an accepted fix adds integers to it.

        If the epoch was never weighed, the memory is the one that came.
        """
        history, posterior = self._history, self._posterior
        if posterior is None:
            return write_memory(history.memory)
        memory = remember(
            history.memory,
            self._graph,
            self._before,
            self._indices,
            self._problem.ambiguities,
            self._offsets,
            history.units,
            posterior.models.sources,
            posterior.rows,
            self._unlisted_alone,
            posterior.unlisted,
            (decision.risk or 0.0) if decision.accepted else -1.0,
        )
        return write_memory(memory)
