"""Callers' text cannot fill the caches."""

import tracemalloc

import pytest

import ambifix
from ambifix.runtime import memo
from examples.simulated_residuals import run


@pytest.mark.parametrize("is_refused", [True, False])
def test_long_labels_that_never_repeat_leave_a_bounded_memory(monkeypatch, is_refused):
    monkeypatch.setattr(memo, "MOST_BYTES", 1 << 20)
    (epoch,) = run(1)
    tracemalloc.start()
    for k in range(150):
        labels = [f"{k}{'🛰' * 180}{label}" for label in epoch.request["labels"]]
        request = epoch.request | {"labels": labels, "groups": ["🛰" * 180 + e[-1] for e in labels]}
        if is_refused:
            with pytest.raises(ambifix.ProblemError):
                ambifix.track(**request, slipped=[99])
        else:
            ambifix.track(**request, exclude=labels[:1])
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 1.2 * memo.MOST_BYTES
