"""Following the simulated rover of examples/simulated_residuals.py."""

import numpy as np

import ambifix


def follow(epochs, **options):
    rover = ambifix.Rover(**options)
    return [rover.track(**epoch.request) for epoch in epochs]


def error_of(answer, epoch):
    return float(np.linalg.norm(answer.estimate.values - epoch.true_position))


def is_untrue(answer, epoch):
    return bool((np.abs(answer.combinations @ epoch.true_ambiguities - answer.values) > 0.1).any())


def codes_of(answer):
    return [notice.code for notice in answer.warnings]
