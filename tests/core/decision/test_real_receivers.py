"""The default decision on real epochs, by the corpus's own scores. Floors are just under them."""

import numpy as np

import ambifix
from tests.support import faults


def test_validate(corpus):
    counts = corpus.total(corpus.score("sites", ambifix.validate))
    assert counts["usable"] >= 2830
    assert (counts["wrong"], counts["mismatch"] <= 6) == (0, True)


def test_par_under_open_sky(corpus):
    counts = corpus.total(corpus.score("real", ambifix.par))
    assert (counts["usable"] >= 685, counts["wrong"]) == (True, 0)


def test_par_without_and_with_memory(corpus):
    alone, helped = (corpus.score("sites", ambifix.par, memory) for memory in (False, True))
    for scores, usable, wrong, mismatches in ((alone, 3890, 4, 7), (helped, 4560, 2, 20)):
        counts = corpus.total(scores)
        assert counts["usable"] >= usable
        assert counts["wrong"] <= wrong
        assert counts["mismatch"] <= mismatches
        assert counts["beyond"] <= 0.003 * counts["bounded"]
    assert counts["within15"] >= 5220
    assert counts["within5"] >= 4000
    assert counts["bounded50"] >= 4850
    assert all(helped[name]["wrong"] <= alone[name]["wrong"] + 1 for name in alone)


def test_in_streets(corpus):
    for with_memory, usable in ((False, 1350), (True, 1455)):
        counts = corpus.total(corpus.score("streets", ambifix.par, with_memory))
        assert counts["usable"] >= usable
        assert counts["wrong"] <= 3
        assert counts["gross"] <= 1
        assert counts["beyond"] <= 0.007 * counts["bounded"]


def test_a_quarter_cycle_on_some_gps_l2_signals(corpus):
    rng, fixes, untrue = np.random.default_rng(0), 0, 0
    for epoch in (epoch for epochs in corpus.sets("sites").values() for epoch in epochs):
        truth = corpus.truth_of(epoch)
        request, _ = faults.quarter_cycle(rng, epoch["request"], truth)
        if np.any(request["ambiguities"] != epoch["request"]["ambiguities"]):
            answer = ambifix.par(**request)
            fixes, untrue = fixes + answer.accepted, untrue + corpus.is_untrue(answer, truth)
    assert fixes > 1000
    assert untrue <= 0.04 * fixes, (untrue, fixes)
