"""The picture of a rover's run: what was fixed, how surely, and who was left out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ambifix import PartialFix
from ambifix.types import FloatArray

_STATES = {"fixed": "#1b7837", "partly fixed": "#a6dba0", "float": "#d95f02"}
_CAUSES = {
    "left out": "0.7",
    "barely observed": "#1f6fb4",
    "biased": "#762a83",
    "half cycle": "#d7191c",
}
_LEAST_RISK, _MOST_ROWS = 1e-6, 24


def _state(answer: PartialFix) -> str:
    return "float" if not answer.accepted else "partly fixed" if answer.left_out else "fixed"


def figure_of_run(requests: Sequence[Mapping[str, Any]], answers: Sequence[PartialFix]) -> Figure:
    times = [request.get("time_s") for request in requests]
    timed = None not in times
    x = np.array(times if timed else range(1, len(answers) + 1), np.float64)
    x -= x[0] * timed
    states = np.array([_state(answer) for answer in answers])
    colours = [_STATES[state] for state in states]

    figure = Figure(figsize=(9.5, 8.2), layout="constrained")
    strip, sure, count, level, who = figure.subplots(5, sharex=True, height_ratios=[1, 4, 4, 4, 6])
    figure.suptitle(f"{(states != 'float').sum()} of {len(answers)} epochs fixed")
    width = float(np.median(np.abs(np.diff(x)))) if len(x) > 1 else 1.0
    for state, colour in _STATES.items():
        if (states == state).any():
            strip.bar(x[states == state], 1, width, color=colour, linewidth=0, label=state)
    strip.set(yticks=[], ylim=(0, 1))
    strip.legend(ncols=3, fontsize="small", frameon=False, loc="lower left", bbox_to_anchor=(0, 1))

    _probabilities(sure, x, answers, colours)
    count.step(x, [len(a.ambiguities) for a in answers], where="mid", color="0.6", label="sent")
    count.step(x, [a.n_fixed for a in answers], where="mid", color=_STATES["fixed"], label="fixed")
    count.set(ylabel="ambiguities", ylim=(-1, None))
    count.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    count.legend(ncols=2, fontsize="small", loc="lower right")
    levels = np.array([answer.protection_level for answer in answers], np.float64)
    level.scatter(x, levels, 9, colours)
    if not (levels > 0).any():
        level.set(ylim=(0.01, 1))
    level.set(ylabel="protection level", yscale="log")
    level.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    level.yaxis.set_major_formatter("{x:g}")
    level.minorticks_off()
    level.grid(alpha=0.3)
    _left_out(who, x, answers)
    who.set(xlabel="seconds" if timed else "epoch")
    return figure


def _probabilities(
    axes: Axes, x: FloatArray, answers: Sequence[PartialFix], colours: Sequence[str]
) -> None:
    risks = 1 - np.array([answer.probability for answer in answers], np.float64)
    axes.scatter(x, np.maximum(risks, _LEAST_RISK), 9, colours)
    axes.set(ylabel="probability", yscale="log", ylim=(1.5, _LEAST_RISK / 2))
    axes.set_yticks([1, 1e-2, 1e-4, 1e-6], ["0", "99%", "99.99%", "99.9999%"])
    axes.minorticks_off()
    axes.grid(alpha=0.3)


def _left_out(axes: Axes, x: FloatArray, answers: Sequence[PartialFix]) -> None:
    """Mark who was left out. At an epoch with no ambiguity fixed, mark only the suspects."""
    marks: dict[str, list[tuple[float, str]]] = {}
    for time, answer in zip(x.tolist(), answers, strict=True):
        some = answer.left_out if len(answer.left_out) < len(answer.ambiguities) else ()
        causes = {each.label or str(each.index): "left out" for each in some}
        for each in answer.suspects or ():
            cause = each.cause.removeprefix("reference_").replace("_", " ")
            causes[each.label or str(each.index)] = cause
        for name, cause in causes.items():
            marks.setdefault(name, []).append((time, cause))
    names = sorted(sorted(marks, key=lambda name: -len(marks[name]))[:_MOST_ROWS])
    for cause, colour in _CAUSES.items():
        points = [(t, row) for row, name in enumerate(names) for t, c in marks[name] if c == cause]
        if points:
            times, rows = np.transpose(points)
            axes.scatter(times, rows, 14, colour, marker="s", label=cause)
    axes.set_yticks(range(len(names)), [name.replace("$", "") for name in names], fontsize="small")
    axes.set(ylabel="left out", ylim=(max(len(names), 1) - 0.5, -1.5))
    if names:
        axes.legend(ncols=4, fontsize="small", loc="upper right")
