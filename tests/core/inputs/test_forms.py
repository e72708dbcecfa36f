"""Input as people hold it is either read rightly or refused, and never misread."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import ambifix
from tests.support.problems import sky_epoch

OPERATIONS = [ambifix.fix, ambifix.validate, ambifix.par]


@pytest.fixture
def epoch(rng):
    return sky_epoch(rng, satellites=7, scale=0.3)


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    ("size", "store", "words"),
    [
        (1e7, np.float32, "float32"),
        (3e6, lambda x: np.float32(x).tolist(), "float32"),
        (1e7, lambda x: [float(f"{each:g}") for each in x], "too few digits|float32"),
        (1e9, lambda x: [float(f"{each:g}") for each in [*x[:-1], 0.123456789]], "too few digits"),
        (1e9, np.rint, "too few digits"),
        (5e4, lambda x: [float(f"{each:.5g}") for each in x], "too few digits"),
    ],
)
def test_floats_that_lost_their_fractions_are_refused(rng, epoch, operation, size, store, words):
    floats = store(epoch["ambiguities"] + rng.integers(size / 2, size, 12))
    with pytest.raises(ambifix.ProblemError, match=words) as caught:
        operation(floats, epoch["covariance"])
    assert (caught.value.code, caught.value.field) == ("lost_precision", "ambiguities")


def test_floats_that_kept_their_fractions_are_accepted(rng, epoch):
    large = rng.integers(10**7, 10**8, 12)
    one_whole = np.round(large + epoch["ambiguities"] / 1000 + 0.002, 3)
    one_whole[large.argmax()] = large.max()
    for floats in (np.arange(12.0) * 800, np.float32(epoch["ambiguities"] + 999), one_whole):
        assert ambifix.validate(floats, epoch["covariance"]).accepted


def test_phases_that_lost_their_fractions_are_refused():
    pair = {"code": [[2.1e7, 2.1e7]], "phase": np.float32([[2.1e7 + 0.3, 2.1e7 + 0.7]])}
    with pytest.raises(ambifix.ProblemError, match="float32"):
        ambifix.cascade(["L1", "L2"], [pair])


def test_real_floats_near_ten_million(corpus):
    for epoch in corpus.real()[::8]:
        floats, covariance = corpus.arrays(epoch)
        for coarse in (np.float32(floats + 1e7), [float(f"{x:g}") for x in floats + 1e7]):
            with pytest.raises(ambifix.ProblemError, match="lost their fractions"):
                ambifix.validate(coarse, covariance)


def test_rows_sparse_matrices_and_other_labels(epoch):
    floats, covariance = epoch["ambiguities"], epoch["covariance"]
    expected = repr(ambifix.fix(floats, covariance))
    assert repr(ambifix.fix(floats[None], sparse.csr_array(covariance))) == expected
    assert repr(ambifix.fix([floats.tolist()], sparse.coo_matrix(covariance))) == expected
    names = [f"G{i}" for i in range(12)]
    for labels, first in (
        (pd.Index(names), "G0"),
        (np.array(names, "S"), "G0"),
        (np.arange(20, 32), "20"),
        (list(range(20, 32)), "20"),
        (pd.MultiIndex.from_product([names[:6], ["L1", "L2"]]), "G0:L1"),
    ):
        assert (
            ambifix.par(floats, covariance, labels=labels, exclude=[0]).left_out[0].label == first
        )


def test_pandas_objects_are_aligned_by_label(rng, epoch):
    names, axes, given = epoch["labels"], ["x", "y", "z"], epoch["parameters"]
    expected = ambifix.par(**epoch, exclude=[3])

    def shuffled(matrix, rows, columns):
        frame = pd.DataFrame(matrix, rows, columns)
        return frame.loc[rng.permutation(rows), rng.permutation(columns)]

    parameters = {
        "values": pd.Series(given["values"], axes),
        "covariance": shuffled(given["covariance"], axes, axes),
        "cross_covariance": shuffled(given["cross_covariance"].T, names, axes),
    }
    floats, covariance = (
        pd.Series(epoch["ambiguities"], names),
        shuffled(epoch["covariance"], names, names),
    )
    for vector in (floats, floats.to_frame()):
        answer = ambifix.par(vector, covariance, parameters=parameters, exclude=[names[3]])
        assert repr(answer) == repr(expected)
    by_labels = ambifix.par(**epoch | {"covariance": covariance}, exclude=[3])
    assert repr(by_labels) == repr(expected)
    for change, field in (
        ({"covariance": covariance.rename(index={names[0]: "other"})}, "covariance"),
        ({"labels": names[::-1]}, "labels"),
    ):
        with pytest.raises(ambifix.ProblemError) as caught:
            ambifix.fix(**{"ambiguities": floats, "covariance": covariance} | change)
        assert caught.value.field == field


def test_numbered_pandas_objects_are_aligned_too(epoch):
    floats, covariance = pd.Series(epoch["ambiguities"]), pd.DataFrame(epoch["covariance"])
    answer = ambifix.validate(floats.sort_values(), covariance)
    assert (answer.accepted, answer.ambiguities.any()) == (True, False)


@pytest.mark.parametrize("satellites", [4, 7])
def test_a_cross_covariance_in_rtklibs_order(rng, satellites):
    epoch = sky_epoch(rng, satellites, signals=("f1",))
    cross = epoch["parameters"]["cross_covariance"]

    def position(given):
        parameters = epoch["parameters"] | {"cross_covariance": given}
        return ambifix.fix(**epoch | {"parameters": parameters}).parameters.values

    assert_allclose(position(cross.ravel()), position(cross))
    with pytest.raises(ambifix.ProblemError, match="column-major"):
        position(cross.ravel("F").tolist())
    if cross.shape == (3, 3):
        with pytest.raises(ambifix.ProblemError, match="column-major"):
            position(cross.T)
    else:
        assert_allclose(position(cross.T.tolist()), position(cross))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exclude": [12]}, "index 12"),
        ({"half_cycle": ["G99"]}, "not among the labels"),
        ({"exclude": ["G99"], "labels": None}, "no labels"),
        ({"exclude": [0, 1, 0, 0]}, "not a mask"),
        ({"exclude": [True]}, "or a whole number"),
        ({"exclude": list(range(12))}, "nothing to fix"),
        ({"exclude": [5], "labels": list(range(1, 13))}, "an index or a label"),
        ({"half_cycle": ["a"], "labels": ["a"] * 12}, "several"),
        ({"groups": ["a"] * 11}, "11 names"),
        ({"information": np.eye(12)}, "Give one"),
        ({"information": np.eye(12), "covariance": None}, "does not go with parameters"),
        ({"covariance": None}, "covariance is missing"),
        (
            {"information": np.ones((12, 12)), "covariance": None, "parameters": None},
            "their groups",
        ),
    ],
)
def test_what_is_ambiguous_is_refused(epoch, options, words):
    with pytest.raises(ambifix.ProblemError, match=words):
        ambifix.fix(**epoch | options)
