"""The picture of a rover's run: its position, what was fixed, how surely, and who was left out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from ambifix import PartialFix, RtkSolution, TrackedFix
from ambifix.arrays import vector
from ambifix.numerics.geodesy import geodetic_of, is_near_surface
from ambifix.types import FloatArray

_STATES = {"fixed": "#1b7837", "partly fixed": "#a6dba0", "float": "#d95f02", "no position": "0.5"}
_LEVEL = "#2166ac"
_CAUSES = {
    "left out": "0.7",
    "barely observed": "#1f6fb4",
    "biased": "#762a83",
    "half cycle": "#d7191c",
    "slipped": "#e08214",
    "warning": "#d7191c",
}
_INTEGERS = "integers: less the\nbias of each group"
_COUNTS: dict[str, dict[str, Any]] = {
    "sent": {"linestyle": ":", "color": "0.4"},
    "satellites": {"linestyle": ":", "color": "0.4"},
    _INTEGERS: {"color": "0.75", "linewidth": 4},
    "fixed": {"color": _STATES["fixed"]},
}
_LEAST_RISK, _MOST_ROWS = 1e-6, 12


class Point(NamedTuple):
    """What is drawn of one epoch. A number that is not known is NaN."""

    time_s: float | None
    state: str
    height: float
    float_height: float
    vertical_level: float
    level: float
    probability: float
    counts: dict[str, int]
    marks: dict[str, str]  # By the name of a row, the cause.


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def _point_of_solution(answer: RtkSolution) -> Point:
    return Point(
        answer.time_s,
        answer.status.replace("none", "no position"),
        _number(answer.height),
        np.nan,
        _number(answer.vertical_level),
        _number(answer.protection_level),
        _number(answer.probability),
        {"satellites": len(answer.satellites), "fixed": answer.n_fixed},
        {notice.code: "warning" for notice in answer.warnings},
    )


def _point_of(request: Mapping[str, Any], answer: PartialFix | RtkSolution) -> Point:
    if isinstance(answer, RtkSolution):
        return _point_of_solution(answer)
    sent = len(answer.ambiguities)
    counts = {"sent": sent, _INTEGERS: _integers_in(request, sent), "fixed": answer.n_fixed}
    # At an epoch with no ambiguity fixed, only the suspects are marked.
    some = answer.left_out if len(answer.left_out) < sent else ()
    marks = {each.label or str(each.index): "left out" for each in some}
    for each in answer.suspects or ():
        cause = each.cause.removeprefix("reference_").replace("_", " ")
        marks[each.label or str(each.index)] = cause
    is_fixed = answer.accepted
    if isinstance(answer, TrackedFix):
        is_fixed = answer.estimate.status == "fixed"
        del counts[_INTEGERS]
    return Point(
        request.get("time_s"),
        "float" if not is_fixed else "partly fixed" if answer.left_out else "fixed",
        *_height_of(request, answer),
        _number(answer.estimate.protection_level if answer.estimate else None),
        _number(answer.probability),
        counts,
        marks,
    )


def figure_of_run(
    requests: Sequence[Mapping[str, Any]], answers: Sequence[PartialFix | RtkSolution]
) -> Figure:
    points = list(map(_point_of, requests, answers))
    times = [point.time_s for point in points]
    timed = None not in times
    x = np.array(times if timed else range(1, len(points) + 1), np.float64)
    x -= x[0] * timed
    states = np.array([point.state for point in points])
    colours = [_STATES[state] for state in states]

    figure = Figure(figsize=(10.5, 9.5), layout="constrained")
    panels = figure.subplots(6, sharex=True, height_ratios=[1, 6, 4, 4, 4, 6])
    strip, place, level, sure, count, who = panels
    figure.suptitle(f"{np.char.endswith(states, 'fixed').sum()} of {len(points)} epochs fixed")
    width = float(np.median(np.abs(np.diff(x)))) if len(x) > 1 else 1.0
    for state, colour in _STATES.items():
        strip.bar(x[states == state], 1, width, color=colour, linewidth=0)
    strip.set(yticks=[], ylim=(0, 1))
    keys = [
        Patch(color=colour, label=state) for state, colour in _STATES.items() if state in states
    ]
    strip.legend(
        handles=keys,
        ncols=len(keys),
        fontsize="small",
        frameon=False,
        loc="lower left",
        bbox_to_anchor=(0, 1),
    )

    _heights(place, x, points, colours)
    _levels(level, x, points, colours)
    _probabilities(sure, x, points, colours)
    _counts(count, x, points)
    _marks(who, x, points, "warnings" if isinstance(answers[0], RtkSolution) else "left out")
    who.set(xlabel="seconds" if timed else "epoch")
    return figure


def _legend_beside(axes: Axes) -> None:
    axes.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _height_of(request: Mapping[str, Any], answer: PartialFix) -> tuple[float, float, float]:
    """Of the estimate and of the floats, and its level. In no known frame it is the last axis."""
    if answer.estimate is None:
        return np.nan, np.nan, np.nan
    given = (
        request["parameters"]["values"] if "parameters" in request else request["rover_position"]
    )
    floats = vector(given, "parameters.values")
    estimate, axes = (
        answer.estimate,
        np.ravel(request.get("position") or range(min(len(floats), 3))),
    )
    level = estimate.vertical_level or estimate.protection_level or np.nan
    own, floats = estimate.values[axes], floats[axes]
    if len(own) == 3 and is_near_surface(*own.tolist()):
        return geodetic_of(*own.tolist())[2], geodetic_of(*floats.tolist())[2], level
    sign = -1 if request.get("frame") == "ned" else 1
    return sign * own[-1], sign * floats[-1], level


def _heights(axes: Axes, x: FloatArray, points: Sequence[Point], colours: Sequence[str]) -> None:
    heights, floats, levels = np.array(
        [(point.height, point.float_height, point.vertical_level) for point in points]
    ).T
    axes.set(ylabel="height")
    if np.isnan(heights).all():
        axes.text(0.5, 0.5, "there is no position", ha="center", transform=axes.transAxes)
        return
    if not np.isnan(floats).all():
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


def _levels(axes: Axes, x: FloatArray, points: Sequence[Point], colours: Sequence[str]) -> None:
    levels = np.array([point.level for point in points])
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


def _counts(axes: Axes, x: FloatArray, points: Sequence[Point]) -> None:
    lines = {name: [point.counts[name] for point in points] for name in points[0].counts}
    if lines.get(_INTEGERS) == lines.get("sent"):
        lines.pop(_INTEGERS, None)
    for name, counts in lines.items():
        axes.step(x, counts, where="mid", label=name, **_COUNTS[name])
    axes.set(ylabel="count" if "satellites" in lines else "ambiguities", ylim=(-1, None))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    _legend_beside(axes)


def _probabilities(
    axes: Axes, x: FloatArray, points: Sequence[Point], colours: Sequence[str]
) -> None:
    risks = 1 - np.array([point.probability for point in points])
    axes.scatter(x, np.maximum(risks, _LEAST_RISK), 9, colours)
    axes.set(ylabel="probability", yscale="log", ylim=(1.5, _LEAST_RISK / 2))
    axes.set_yticks([1, 1e-2, 1e-4, 1e-6], ["0", "99%", "99.99%", "99.9999%"])
    axes.minorticks_off()
    axes.grid(alpha=0.3)


def _marks(axes: Axes, x: FloatArray, points: Sequence[Point], title: str) -> None:
    marks: dict[str, list[tuple[float, str]]] = {}
    for time, point in zip(x.tolist(), points, strict=True):
        for name, cause in point.marks.items():
            marks.setdefault(name, []).append((time, cause))
    names = sorted(sorted(marks, key=lambda name: -len(marks[name]))[:_MOST_ROWS])
    for cause, colour in _CAUSES.items():
        own = [(t, row) for row, name in enumerate(names) for t, c in marks[name] if c == cause]
        if own:
            times, rows = np.transpose(own)
            axes.scatter(times, rows, 14, colour, marker="s", label=cause)
    axes.set_yticks(range(len(names)), [name.replace("$", "") for name in names], fontsize="small")
    most = f"\n(the commonest {len(names)} of {len(marks)})" if len(marks) > len(names) else ""
    axes.set(ylabel=f"{title}{most}", ylim=(max(len(names), 1) - 0.5, -0.5))
    if names:
        _legend_beside(axes)
