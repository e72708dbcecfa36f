"""Answers as text for people."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ambifix import PartialFix, RtkSolution
from ambifix.arrays import vector
from ambifix.results.answers import Answer, Decided
from ambifix.results.smoothed import SmoothedEpoch
from ambifix_cli.readers.complaints import printable

_MOST_ROWS = 100


def verdict(answer: Answer) -> str:
    n, combinations = len(answer.ambiguities), getattr(answer, "combinations", None)
    if not isinstance(answer, Decided):
        return f"estimated {n} ambiguities ({'not validated' if answer.complete else 'not proven'})"
    if not answer.accepted:
        return f"rejected ({answer.reason})"
    fixed = n if combinations is None else len(combinations)
    return f"accepted {fixed} of {n} ({answer.reason})"


def one_line(place: str, answer: Answer) -> str:
    ratio = "" if answer.ratio is None else f", ratio {answer.ratio:.3g}"
    return f"{printable(answer.id or place)}: {verdict(answer)}{ratio}"


def position_line(place: str, answer: PartialFix | SmoothedEpoch | RtkSolution) -> str:
    codes = "".join(f", {notice.code}" for notice in answer.warnings if notice.code != "left_out")
    estimate = answer if isinstance(answer, RtkSolution) else answer.estimate
    assert estimate is not None
    values = estimate.position if isinstance(estimate, RtkSolution) else estimate.values
    if values is None:
        return f"{printable(place)}: none{codes}"
    position = " ".join(f"{value:.4f}" for value in values)
    level = estimate.protection_level
    bound = "no level" if level is None else f"level {level:.3f} m"
    return f"{printable(place)}: {estimate.status} {position}, {bound}{codes}"


def _figures(answer: Answer) -> Iterator[tuple[str, str]]:
    rates = answer.success_rate
    if answer.candidates:
        yield "squared norms", ", ".join(f"{c.squared_norm:.6g}" for c in answer.candidates[:10])
    if answer.ratio is not None:
        yield "ratio", f"{answer.ratio:.4g}"
    yield "success rate", f"{rates.bootstrapped:.6f} (bootstrapped; failure {rates.failure:.2g})"
    yield "ADOP", f"{answer.adop:.4g} cycles"
    if isinstance(answer, Decided) and answer.probability is not None:
        yield "probability", f"{answer.probability:.6f} ({answer.threshold:.6g} is needed)"
    elif isinstance(answer, Decided) and answer.statistic is not None:
        threshold = "" if answer.threshold is None else f", threshold {answer.threshold:.4g}"
        yield (
            "test",
            f"{answer.test}: {answer.statistic_of} statistic {answer.statistic:.4g}{threshold}",
        )
    if isinstance(answer, Decided) and (check := answer.model_check) is not None:
        fit = "consistent" if check.consistent else "not consistent"
        yield "model check", f"{fit}, variance factor {check.variance_factor:.3g}"
    if isinstance(answer, Decided) and (outcomes := answer.rates) is not None:
        yield "outcomes", f"success {outcomes.success:.4g}, failure {outcomes.failure:.2g}"
    if answer.parameters is not None:
        yield "parameters", ", ".join(f"{value:.4f}" for value in answer.parameters.values)
    if isinstance(answer, Decided) and answer.protection_level is not None:
        yield "protection", f"{answer.protection_level:.3g}"
    if isinstance(answer, Decided) and (estimate := answer.estimate) is not None:
        yield "estimate", ", ".join(f"{value:.12g}" for value in estimate.values)
        levels = estimate.protection_level, estimate.horizontal_level, estimate.vertical_level
        named = zip(("", "horizontal ", "vertical "), levels, strict=True)
        yield "its level", ", ".join(f"{name}{x:.3g}" for name, x in named if x) or "none"
    if (baseline := answer.baseline) is not None:
        direction = ", ".join(f"{value:.5f}" for value in baseline.direction)
        yield "direction", f"{direction} ± {math.degrees(baseline.direction_sigma):.2g}°"
        if baseline.heading is not None:
            yield "heading", f"{baseline.heading:.2f}°, pitch {baseline.pitch:.2f}°"
    if (seen := answer.diagnostics) is not None:
        numbers = f"{seen.before.decorrelation_number:.3g} to {seen.after.decorrelation_number:.3g}"
        yield "decorrelation", f"from {numbers}; search effort {seen.search_effort}"
    for notice in answer.warnings:
        yield "warning", printable(notice.message)


def summary(request: Mapping[str, Any], answer: Answer) -> str:
    floats = vector(request["ambiguities"], "ambiguities")
    given = request.get("labels") or range(len(floats))
    labels = [printable(label) for label in ([given] if isinstance(given, str | int) else given)]
    rows = [("", "float", "estimate")]
    for label, before, after in zip(labels, floats, answer.ambiguities.tolist(), strict=True):
        rows.append((label, f"{before:.4f}", f"{after:.0f}" if after % 1 == 0 else f"{after:.4f}"))
    a, b, c = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [verdict(answer).capitalize()]
    if isinstance(answer, Decided) and answer.explanation is not None:
        lines.append(f"  {printable(answer.explanation)}")
    lines += [f"  {name:<15}{text}" for name, text in _figures(answer)]
    lines += ["", *(f"  {x:<{a}}  {y:>{b}}  {z:>{c}}" for x, y, z in rows[: _MOST_ROWS + 1])]
    if len(floats) > _MOST_ROWS:
        lines.append(f"  and {len(floats) - _MOST_ROWS} more; --json prints them all")
    return "\n".join(lines)
