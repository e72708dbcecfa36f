"""`ambifix.cascade`: ambiguities one at a time, from code and phase."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np

from ambifix.errors import mismatch
from ambifix.inputs import arrays, fields
from ambifix.inputs.operation import operation
from ambifix.inputs.options import Choice, Group, Option, Several, Text
from ambifix.inputs.reading import refuse_lost_fractions
from ambifix.models.lanes import lanes_of, resolve_pair
from ambifix.models.signals import SIGMAS, SIGNAL, SPEED_OF_LIGHT, each_signal, frequencies_of
from ambifix.operations.answer import CUT_SHORT
from ambifix.results.models import Cascade
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, expired, start_budget
from ambifix.types import FloatArray

Unit = Literal["metres", "cycles"]
_LARGEST = 1e10
_PAIR = Group(
    code=Option(fields.MATRIX, "In metres: a row for each epoch, a column for each signal."),
    phase=Option(fields.MATRIX, "Likewise, in `phase_unit`."),
    label=Option(Text(200), "The pair's name.", None),
)


@operation
def cascade(
    signals: Annotated[
        Sequence[str | float], Several(SIGNAL, 1, 3), "Each by its name, or its frequency in Hz."
    ],
    pairs: Annotated[
        Sequence[Mapping[str, Any]],
        Several(_PAIR, 1, 1000),
        "The double differences of each pair of satellites, on a short baseline.",
    ],
    *,
    code_sigma: Annotated[
        float | Sequence[float], SIGMAS, "Of a double difference, in metres: for all, or one each."
    ] = 1.0,
    phase_sigma: Annotated[float | Sequence[float], SIGMAS, "Likewise, in metres."] = 0.01,
    phase_unit: Annotated[Unit, Choice(Unit), "Of each pair's `phase`."] = "metres",
    failure_rate: fields.FailureRate = None,
    id: fields.Id = None,
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
) -> Cascade:
    """Round the extra-wide lane, the wide lane and the carrier in turn, with no geometry."""
    budget = start_budget(time_limit_ms)
    frequencies, count = frequencies_of(signals), len(signals)
    code_sigmas = each_signal(code_sigma, "code_sigma", count)
    sigmas = np.r_[code_sigmas, each_signal(phase_sigma, "phase_sigma", count)]
    metres = SPEED_OF_LIGHT / frequencies if phase_unit == "cycles" else np.ones(count)
    lanes, rate = lanes_of(frequencies), failure_rate or fields.DEFAULT_FAILURE_RATE
    resolved = []
    for i, pair in enumerate(pairs):
        if expired(budget):
            break
        epochs = _read_epochs(pair, f"pairs[{i}]", metres)
        resolved.append(resolve_pair(lanes, epochs, sigmas, rate, pair["label"]))
    complete = len(resolved) == len(pairs)
    return Cascade(
        frequencies=frequencies,
        pairs=tuple(resolved),
        complete=complete,
        warnings=() if complete else (CUT_SHORT,),
        id=id,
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
