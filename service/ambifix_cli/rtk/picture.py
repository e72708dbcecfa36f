"""The picture of a run: each track's status, its position over time, and our protection level."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from ambifix.types import FloatArray
from ambifix_cli.positions.binding import local_axes
from ambifix_cli.rtk.tracks import Track

_FIXED, _FLOAT, _LEVEL = "#1b7837", "#e08214", "#2166ac"
# A rover whose fixes lie within this many metres is taken to stand still.
_STATIC_M = 0.3
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def _dots(axes: Axes, x: FloatArray, y: FloatArray, track: Track) -> None:
    size = 14 if len(x) < 200 else 4
    for shown, colour in ((~track.fixed, _FLOAT), (track.fixed, _FIXED)):
        axes.scatter(x[shown], y[shown], size, colour, linewidths=0)
    axes.grid(alpha=0.3)


def _distances(axes: Axes, seconds: FloatArray, offsets: FloatArray, track: Track) -> None:
    _dots(axes, seconds, np.maximum(np.linalg.norm(offsets, axis=1), 1e-3), track)
    axes.set(yscale="log")
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.minorticks_off()


def figure_of_tracks(tracks: Sequence[Track]) -> Figure:
    """A column for each track. The first is ours, and its fixes set the origin."""
    ours = tracks[0]
    trusted = ours.positions[ours.fixed] if ours.fixed.any() else ours.positions
    origin = np.nanmedian(trusted, axis=0)
    is_static = np.nanpercentile(np.linalg.norm(trusted - origin, axis=1), 90) < _STATIC_M
    origin = origin if is_static else np.nanmean(trusted, axis=0)
    figure = Figure(figsize=(5.5 * len(tracks), 6.4), layout="constrained")
    rows = figure.subplots(2, len(tracks), sharex="row", sharey="row", squeeze=False)
    for track, (upper, lower) in zip(tracks, rows.T, strict=True):
        seconds = track.times - track.times[0]
        local = (track.positions - origin) @ local_axes(origin.tolist()).T
        upper.set_title(f"{track.name}: {track.share:.0%} fixed")
        if is_static:
            _distances(upper, seconds, local, track)
            upper.set(xlabel="seconds")
            upper.plot(seconds, track.levels, color=_LEVEL, linewidth=0.8)
        else:
            _dots(upper, local[:, 0], local[:, 1], track)
            upper.set(xlabel="east, m", aspect="equal")
        _dots(lower, seconds, local[:, 2], track)
        lower.set(xlabel="seconds")
    rows[0, 0].set(ylabel="distance from the median fix, m" if is_static else "north, m")
    rows[1, 0].set(ylabel="up, m")
    if is_static:  # Centimetres must show beside floats that are metres off.
        rows[1, 0].set_yscale("symlog", linthresh=0.1)
        rows[1, 0].yaxis.set_major_formatter(_PLAIN)

    dots = {"fixed": _FIXED, "not fixed": _FLOAT}
    keys = [
        Line2D([], [], color=c, marker="o", linewidth=0, label=name) for name, c in dots.items()
    ]
    keys += [Line2D([], [], color=_LEVEL, label="protection level")] * bool(is_static)
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure
