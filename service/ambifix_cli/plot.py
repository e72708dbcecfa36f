"""The picture of a problem: its spectrum, correlations and candidates, and its regions in 2-D."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

import ambifix
from ambifix import Validation
from ambifix.results.answers import Diagnostics, Transformation
from ambifix.types import FloatArray
from ambifix_cli.summary import verdict

_BEFORE, _AFTER, _ACCEPTED = "#d95f02", "#1f6fb4", "#a6dba0"
_CANDIDATES, _GRID = 10, 80


def figure_of(request: Mapping[str, Any]) -> Figure:
    request = {"candidates": _CANDIDATES, **request, "include": ["transformation", "diagnostics"]}
    answer = ambifix.validate(**request)
    n = len(answer.candidates[0].ambiguities)
    flat = n == len(answer.ambiguities) == 2 and "known_length" not in request
    if flat and answer.threshold is None:  # A named test works it out only if asked for rates.
        answer = ambifix.validate(**request | {"include": [*request["include"], "rates"]})
    transformation = answer.transformation
    assert transformation is not None
    assert answer.diagnostics is not None

    figure = Figure(figsize=(14 if flat else 9.5, 7.4), layout="constrained")
    panels = figure.subplot_mosaic("SNRR;BARR" if flat else "SN;BA")
    title = f"{verdict(answer).capitalize()}; success rate {answer.success_rate.bootstrapped:.4f}"
    if n < len(answer.ambiguities):
        title += f"\nGroups' biases, exclusions and known values leave {n} integers to fix"
    figure.suptitle(title)
    _spectrum(panels["S"], answer.diagnostics)
    _norms(panels["N"], answer)
    to_callers = np.linalg.inv(transformation.Z.T)
    _correlations(panels["B"], to_callers @ transformation.covariance @ to_callers.T, "before")
    _correlations(panels["A"], transformation.covariance, "after")
    if flat:
        _regions(panels["R"], answer, transformation, request)
    return figure


def _whole_ticks(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _spectrum(axes: Axes, diagnostics: Diagnostics) -> None:
    for name, colour in (("before", _BEFORE), ("after", _AFTER)):
        spectrum = getattr(diagnostics, name)
        marker = "o" if len(spectrum.standard_deviations) <= 40 else ""
        style = {"color": colour, "marker": marker, "markersize": 3}
        axes.semilogy(spectrum.standard_deviations, ":", label=f"plain, {name}", **style)
        axes.semilogy(
            spectrum.conditional_standard_deviations, label=f"conditional, {name}", **style
        )
    axes.set(title="Standard deviations", xlabel="ambiguity, in order of fixing", ylabel="cycles")
    axes.legend(fontsize="small")
    _whole_ticks(axes.xaxis)


def _norms(axes: Axes, answer: Validation) -> None:
    norms = [candidate.squared_norm for candidate in answer.candidates]
    axes.bar(range(1, len(norms) + 1), norms, color=[_AFTER] + ["0.7"] * (len(norms) - 1))
    axes.axhline(
        len(answer.candidates[0].ambiguities),
        color="k",
        linestyle="--",
        label="expected of the truth",
    )
    axes.set(title="Candidates", xlabel="rank", ylabel="squared norm")
    axes.legend(fontsize="small", loc="upper left")
    _whole_ticks(axes.xaxis)


def _correlations(axes: Axes, covariance: FloatArray, when: str) -> None:
    sigmas = np.sqrt(covariance.diagonal())
    image = axes.imshow(covariance / np.outer(sigmas, sigmas), cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set(title=f"Correlations {when}", xlabel="ambiguity")
    axes.figure.colorbar(image, ax=axes, shrink=0.8)
    _whole_ticks(axes.xaxis, axes.yaxis)


def _regions(
    axes: Axes, answer: Validation, frame: Transformation, request: Mapping[str, Any]
) -> None:
    """Draw the pull-in and acceptance regions. They repeat, so only one cell is computed."""
    test = answer.test
    options: dict[str, Any] = {"test": test, "residuals": request.get("residuals")}
    if test == "auto":  # It judges the ambiguities as the caller sent them.
        options["failure_rate"] = request.get("failure_rate")
    else:
        options["threshold"] = answer.threshold or 1e-12
    to_callers = np.linalg.inv(frame.Z.T) if test == "auto" else np.eye(2)
    covariance = to_callers @ frame.covariance @ to_callers.T
    options["decorrelate"] = test == "auto"
    steps = (np.arange(_GRID) + 0.5) / _GRID - 0.5
    cell = [
        [ambifix.validate(to_callers @ [x, y], covariance, **options) for x in steps] for y in steps
    ]
    accepted = np.tile([[float(point.accepted) for point in row] for row in cell], (3, 3))
    best = [[point.candidates[0].ambiguities for point in row] for row in cell]
    nearest = np.tile(np.rint(np.array(best) @ np.linalg.inv(to_callers).T), (3, 3, 1))
    shifts = np.repeat([-1, 0, 1], _GRID)
    nearest += np.stack(np.meshgrid(shifts, shifts), axis=-1)

    centre = frame.Z.T @ answer.candidates[0].ambiguities
    floats, line = frame.ambiguities - centre, np.tile(steps, 3) + shifts
    axes.contourf(line, line, accepted, [0.5, 1.5], colors=[_ACCEPTED])
    for point in np.unique(nearest.reshape(-1, 2), axis=0):
        inside = (nearest == point).all(axis=2).astype(float)
        axes.contour(line, line, inside, [0.5], colors="0.35", linewidths=0.7)
    axes.plot(*np.meshgrid([-1, 0, 1], [-1, 0, 1]), "k+")
    angles = np.linspace(0, 2 * np.pi, 200)
    ellipse = np.linalg.cholesky(frame.covariance) @ [np.cos(angles), np.sin(angles)]
    marks = axes.plot(*floats, "o", color=_BEFORE, label="float")
    marks += axes.plot(*(floats[:, None] + ellipse), color=_BEFORE, label="its 1σ ellipse")
    region = Patch(color=_ACCEPTED, label=f"accepted by the {test} test")
    if not accepted.any():
        region = Patch(color="none", label=f"the {test} test accepts nothing in so weak a model")
    axes.legend(
        handles=[*marks, region],
        loc="upper center",
        bbox_to_anchor=(0.5, -0.08),
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    axes.set(title="Pull-in and acceptance regions, about the best integers", aspect="equal")
    axes.set(
        xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), xlabel="ẑ₁ − ž₁ (cycles)", ylabel="ẑ₂ − ž₂ (cycles)"
    )
