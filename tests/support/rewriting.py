"""One problem, written in other ways. Labels read [station:]reference-satellite:signal."""

import re

import numpy as np


def _transformed(request, matrix, **fields):
    covariance = np.array(request["covariance"])
    fields["ambiguities"] = matrix @ request["ambiguities"]
    fields["covariance"] = matrix @ (covariance + covariance.T) @ matrix.T / 2
    if real := request.get("parameters"):
        fields["parameters"] = real | {"cross_covariance": real["cross_covariance"] @ matrix.T}
    return request | fields


def _bands(request):
    """By station, reference and signal: each ambiguity's index and its other satellite."""
    bands = {}
    for i, label in enumerate(request["labels"]):
        station, reference, satellite, signal = re.fullmatch(
            r"(.*:)?(\w+)-(\w+)(:\w+)", label
        ).groups("")
        bands.setdefault((station, reference, signal), []).append((i, satellite))
    return bands


def shuffled(rng, request):
    order = rng.permutation(len(request["ambiguities"]))
    labels = request["labels"] and [request["labels"][i] for i in order]
    return _transformed(request, np.eye(len(order))[order], labels=labels)


def with_other_references(rng, request):
    matrix, labels = np.eye(len(request["labels"])), list(request["labels"])
    for (station, reference, signal), members in _bands(request).items():
        chosen, new = members[rng.integers(len(members))]
        for i, satellite in members:
            matrix[i, chosen] = -1
            labels[i] = f"{station}{new}-{reference if i == chosen else satellite}{signal}"
    return _transformed(request, matrix, labels=labels)


def as_groups(rng, request):
    """Single differences, with an unknown bias for each band."""
    n, rows, labels, groups = len(request["labels"]), [], [], []
    for group, ((station, reference, signal), members) in enumerate(_bands(request).items()):
        for i, satellite in [(None, reference), *members]:
            rows.append(np.zeros(n) if i is None else -np.eye(n)[i])
            labels.append(f"{station}{satellite}{signal}")
            groups.append(group)
    changed = _transformed(request, np.array(rows), labels=labels, groups=groups)
    changed["ambiguities"] += rng.integers(-80, 80, groups[-1] + 1)[groups] / 8
    changed["covariance"] += np.equal.outer(groups, groups)
    return changed


WRITINGS = {"order": shuffled, "reference": with_other_references, "groups": as_groups}


def differ(a, b):
    """Whether the decisions differ, and whether the risks do by over 1%."""
    counts = [(x.accepted, getattr(x, "n_fixed", 0)) for x in (a, b)]
    risks = 1 - a.probability, 1 - b.probability
    return counts[0] != counts[1], abs(risks[0] - risks[1]) > 0.01 * max(*risks, 1e-12)
