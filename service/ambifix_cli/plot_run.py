"""The picture of a rover's run: its position, what was fixed, how surely, and who was left out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from ambifix import PartialFix
from ambifix.arrays import vector
from ambifix.numerics.geodesy import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS, is_near_surface
from ambifix.types import FloatArray

_STATES = {"fixed": "#1b7837", "partly fixed": "#a6dba0", "float": "#d95f02"}
_LEVEL = "#2166ac"
_CAUSES = {
    "left out": "0.7",
    "barely observed": "#1f6fb4",
    "biased": "#762a83",
    "half cycle": "#d7191c",
}
_LEAST_RISK, _MOST_ROWS = 1e-6, 12


def _state(answer: PartialFix) -> str:
    return "float" if not answer.accepted else "partly fixed" if answer.left_out else "fixed"


def figure_of_run(requests: Sequence[Mapping[str, Any]], answers: Sequence[PartialFix]) -> Figure:
    times = [request.get("time_s") for request in requests]
    timed = None not in times
    x = np.array(times if timed else range(1, len(answers) + 1), np.float64)
    x -= x[0] * timed
    states = np.array([_state(answer) for answer in answers])
    colours = [_STATES[state] for state in states]

    figure = Figure(figsize=(10.5, 9.5), layout="constrained")
    panels = figure.subplots(6, sharex=True, height_ratios=[1, 6, 4, 4, 4, 6])
    strip, place, level, sure, count, who = panels
    figure.suptitle(f"{(states != 'float').sum()} of {len(answers)} epochs fixed")
    width = float(np.median(np.abs(np.diff(x)))) if len(x) > 1 else 1.0
    for state, colour in _STATES.items():
        strip.bar(x[states == state], 1, width, color=colour, linewidth=0)
    strip.set(yticks=[], ylim=(0, 1))
    keys = [Patch(color=colour, label=state) for state, colour in _STATES.items()]
    strip.legend(
        handles=keys,
        ncols=3,
        fontsize="small",
        frameon=False,
        loc="lower left",
        bbox_to_anchor=(0, 1),
    )

    _heights(place, x, requests, answers, colours)
    _levels(level, x, answers, colours)
    _probabilities(sure, x, answers, colours)
    _counts(count, x, requests, answers)
    _left_out(who, x, answers)
    who.set(xlabel="seconds" if timed else "epoch")
    return figure


def _legend_beside(axes: Axes) -> None:
    axes.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _height_of(request: Mapping[str, Any], answer: PartialFix) -> tuple[float, float, float]:
    """Of the estimate and of the floats, and its level. In no known frame it is the last axis."""
    if answer.estimate is None:
        return np.nan, np.nan, np.nan
    floats = vector(request["parameters"]["values"], "parameters.values")
    estimate, axes = (
        answer.estimate,
        np.ravel(request.get("position") or range(min(len(floats), 3))),
    )
    level = estimate.vertical_level or estimate.protection_level or np.nan
    own, floats = estimate.values[axes], floats[axes]
    if len(own) == 3 and is_near_surface(*own.tolist()):
        return _above_ellipsoid(own), _above_ellipsoid(floats), level
    sign = -1 if request.get("frame") == "ned" else 1
    return sign * own[-1], sign * floats[-1], level


def _above_ellipsoid(position: FloatArray) -> float:
    """Along the radius, which near the surface is the height to a few parts in a million."""
    radius = float(np.linalg.norm(position))
    cosine_squared = 1 - (position[2] / radius) ** 2
    ratio = (1 - ECCENTRICITY_SQUARED) / (1 - ECCENTRICITY_SQUARED * cosine_squared)
    return radius - SEMI_MAJOR_AXIS * float(np.sqrt(ratio))


def _heights(
    axes: Axes,
    x: FloatArray,
    requests: Sequence[Mapping[str, Any]],
    answers: Sequence[PartialFix],
    colours: Sequence[str],
) -> None:
    heights, floats, levels = np.array(list(map(_height_of, requests, answers))).T
    axes.set(ylabel="height")
    if np.isnan(heights).all():
        axes.text(0.5, 0.5, "no parameters were sent", ha="center", transform=axes.transAxes)
        return
    axes.plot(x, floats, color="0.6", linewidth=0.7, label="float")
    axes.scatter(x, heights, 6, colours, zorder=3, label="estimate")
    band = heights - levels, heights + levels
    axes.fill_between(
        x, *band, step="mid", color=_LEVEL, alpha=0.25, linewidth=0, label="its level"
    )
    if (bounded := levels > 0).any():  # Floats that are far off would hide the rest.
        low, high = np.percentile(heights[bounded], [5, 95])
        margin = 4 * np.median(levels[bounded])
        axes.set(ylim=(low - margin, high + margin))
    axes.ticklabel_format(axis="y", useOffset=False)
    _legend_beside(axes)


def _levels(
    axes: Axes, x: FloatArray, answers: Sequence[PartialFix], colours: Sequence[str]
) -> None:
    levels = np.array([a.estimate and a.estimate.protection_level for a in answers], np.float64)
    axes.scatter(x, levels, 9, colours)
    if not (levels > 0).any():
        axes.set(ylim=(0.01, 1))
    axes.set(ylabel="protection level", yscale="log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.grid(alpha=0.3)


def _integers_in(request: Mapping[str, Any], n: int) -> int:
    """A group's bias takes one of its members, and that of GLONASS two."""
    is_fdma = [channel is not None for channel in request.get("channels") or [None] * n]
    sizes = Counter(zip(request.get("groups") or [None] * n, is_fdma, strict=True))
    return n - sum(
        min(size, 1 + fdma) for (group, fdma), size in sizes.items() if group is not None
    )


def _counts(
    axes: Axes, x: FloatArray, requests: Sequence[Mapping[str, Any]], answers: Sequence[PartialFix]
) -> None:
    sent = [len(answer.ambiguities) for answer in answers]
    axes.step(x, sent, ":", where="mid", color="0.4", label="sent")
    if (integers := list(map(_integers_in, requests, sent))) != sent:
        label = "integers: less the\nbias of each group"
        axes.step(x, integers, where="mid", color="0.75", linewidth=4, label=label)
    axes.step(x, [a.n_fixed for a in answers], where="mid", color=_STATES["fixed"], label="fixed")
    axes.set(ylabel="ambiguities", ylim=(-1, None))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    _legend_beside(axes)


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
    most = f"\n(the commonest {len(names)} of {len(marks)})" if len(marks) > len(names) else ""
    axes.set(ylabel=f"left out{most}", ylim=(max(len(names), 1) - 0.5, -0.5))
    if names:
        _legend_beside(axes)
