"""Faults to add to a request. Each returns the new request and its true ambiguities.

Labels read reference-satellite:signal, as in G07-G08:f1, perhaps after a station's name.
"""

import re

import numpy as np


def _shifted(request, shift):
    return request | {"ambiguities": np.array(request["ambiguities"]) + shift}


def _alike(rng, request, pattern):
    """Which labels equal a random one, once `pattern` is taken out."""
    keys = np.array([re.sub(pattern, "", label) for label in request["labels"]])
    return keys == rng.choice(keys)


def _appended(request, truth, value, variance):
    n = len(truth)
    covariance = np.pad(np.array(request["covariance"]), (0, 1))
    covariance[n, n] = variance
    changed = {"ambiguities": [*request["ambiguities"], value], "covariance": covariance}
    changed["labels"] = [*request["labels"], "X01-X02:f1"]
    if "parameters" in request:
        cross = np.pad(np.array(request["parameters"]["cross_covariance"]), ((0, 0), (0, 1)))
        changed["parameters"] = request["parameters"] | {"cross_covariance": cross}
    return request | changed, np.append(truth, 0)


def new_satellite(rng, request, truth):
    return _appended(request, truth, rng.normal(0, 10), 100.0)


def empty_slot(_, request, truth):
    return _appended(request, truth, 0.0, 1e8)


def half_cycle(rng, request, truth):
    shift = 0.5 * _alike(rng, request, "")
    return _shifted(request, shift), truth + shift


def reference_half_cycle(rng, request, truth):
    shift = 0.5 * _alike(rng, request, r"-\w+")
    return _shifted(request, shift), truth + shift


def biased_signal(rng, request, truth):
    return _shifted(request, _alike(rng, request, "") * rng.uniform(0.3, 0.5)), truth


def biased_satellite(rng, request, truth):
    bias = rng.uniform(0.3, 0.5, len(truth)) * rng.choice([-1, 1], len(truth))
    return _shifted(request, _alike(rng, request, r":f\d$") * bias), truth


def quarter_cycle(rng, request, truth):
    """On some of the GPS L2 signals, as where one receiver tracks them in L2C and one in L2P."""
    shifts = {}
    for label in request["labels"]:
        if found := re.fullmatch(r"(?:.*:)?(G\d+)-(G\d+):f2", label):
            shifts |= {
                name: shifts.get(name, 0.25 * (rng.random() < 0.4)) for name in found.groups()
            }
    pairs = [re.fullmatch(r"(?:.*:)?(G\d+)-(G\d+):f2", label) for label in request["labels"]]
    shift = np.array([shifts[pair[1]] - shifts[pair[2]] if pair else 0.0 for pair in pairs])
    return _shifted(request, rng.choice([-1, 1]) * shift), truth


def meaningless(rng, request, truth):
    shift = rng.uniform(1, 1000, len(truth))
    return _shifted(request, shift), truth + shift
