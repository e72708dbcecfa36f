"""The default decision on real epochs, by the corpus's own scores."""

import ambifix


def test_validate(corpus):
    counts = corpus.total(corpus.score("sites", ambifix.validate))
    assert counts["usable"] >= 2950
    assert counts["wrong"] <= 3


def test_par_under_open_sky(corpus):
    counts = corpus.total(corpus.score("real", ambifix.par))
    assert counts["usable"] >= 640
    assert counts["wrong"] == 0


def test_par_without_and_with_memory(corpus):
    alone, helped = (corpus.score("sites", ambifix.par, memory) for memory in (False, True))
    for scores, usable, mismatches in ((alone, 3700, 30), (helped, 4400, 40)):
        counts = corpus.total(scores)
        assert counts["usable"] >= usable
        assert counts["wrong"] <= 6
        assert counts["mismatch"] <= mismatches
        assert counts["misled"] <= 0.01 * counts["accepted"]
        assert counts["tight"] >= 0.75 * counts["usable"]
    assert all(helped[name]["wrong"] <= alone[name]["wrong"] + 1 for name in alone)
