"""The contract, on a real server."""

import gzip
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ambifix_service.api.examples import EXAMPLES
from tests.support.problems import LECTURE, STRONG, hopeless, packed, rtk_covariance

TEXT = json.dumps(LECTURE)


def assert_expected(answer, expected):
    assert answer["complete"]
    assert [each["ambiguities"] for each in answer["candidates"]] == expected["candidates"]
    assert_allclose(
        [each["squared_norm"] for each in answer["candidates"]],
        expected["squared_norms"],
        rtol=1e-4,
    )


@pytest.mark.parametrize("method", ["ils", "enumeration"])
def test_the_published_problems(corpus, http, method):
    for problem in corpus.published():
        answer = http.post("/fix", json=problem["request"] | {"candidates": 6, "method": method})
        assert_expected(answer.json(), problem["expected"])


def test_every_real_epoch(corpus, http):
    assert len(corpus.real()) == 935
    for epoch in corpus.real():
        assert_expected(http.post("/fix", json=epoch["request"]).json(), epoch["expected"])


def test_the_fields_of_an_answer(http):
    response = http.post("/fix", json=LECTURE | {"id": "rover \u2028 7"})
    assert response.text.startswith('{"ambiguities":[2,2],')
    assert list(response.json()) == [
        "ambiguities",
        "candidates",
        "ratio",
        "success_rate",
        "adop",
        "complete",
        "warnings",
        "id",
    ]
    assert response.json()["id"] == "rover \u2028 7"
    assert response.headers["Server-Timing"].startswith("solve;dur=")


def test_a_partial_fix_has_json_integers_where_it_is_fixed(http):
    answer = http.post("/par", json=EXAMPLES["/par"]["One satellite has just risen"]).json()
    assert [type(value) for value in answer["ambiguities"]] == [int, int, float]


@pytest.mark.parametrize(
    ("content", "headers"),
    [
        (TEXT, {"Content-Type": "application/x-www-form-urlencoded"}),
        *((TEXT.encode(name), {}) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        (gzip.compress(TEXT.encode(), mtime=0), {"Content-Encoding": "gzip"}),
        (
            gzip.compress(TEXT[:9].encode(), mtime=0) + gzip.compress(TEXT[9:].encode(), mtime=0),
            {"Content-Encoding": "GZIP"},
        ),
        ([TEXT[:9].encode(), TEXT[9:].encode()], {}),
        (
            json.dumps({"ambiguities": [[1.05], [1.3]], "covariance": packed([53.4, 38.4, 28.0])}),
            {},
        ),
    ],
)
def test_every_form_gives_the_same_bytes(http, content, headers):
    content = iter(content) if isinstance(content, list) else content
    assert (
        http.post("/fix", content=content, headers=headers).content
        == http.post("/fix", json=LECTURE).content
    )


@pytest.mark.parametrize(
    ("content", "status", "code", "words"),
    [
        ("", 400, "invalid_json", "empty"),
        ('{"ambiguities": [1,]}', 400, "invalid_json", "line 1"),
        ('{"ambiguities": [NaN]}', 400, "invalid_json", "NaN"),
        ('{"é": "ü", "ambiguities": [1, -Infinity]}', 400, "invalid_json", "Infinity"),
        ('{"ambiguities": 1e999, "id": NaN}', 400, "invalid_json", "NaN"),
        ('{"ambiguities": 1e999, "id": "\\ud800"}', 400, "invalid_json", "JSON"),
        (b'{"id": "\xff"}', 400, "invalid_json", "UTF-8"),
        (b"\xff\xfe{\x00\x00", 400, "invalid_json", "UTF-16"),
        (gzip.compress(b"{}", mtime=0), 400, "invalid_json", "Content-Encoding"),
        ("[1]", 422, "invalid_field", "object"),
        ('{"ambiguities": 1}', 422, "invalid_field", "covariance is missing"),
        ('{"ambiguities": 1, "covarience": 1}', 422, "invalid_field", "Did you mean 'covariance'"),
        ('{"ambiguities": null, "covariance": 1}', 422, "invalid_field", "null"),
        ('{"ambiguities": 1, "covariance": 1, "failure_rate": null}', 422, "invalid_field", "null"),
        ('{"ambiguities": [1, 1e999], "covariance": [1, 0, 1]}', 422, "not_finite", "ambiguity 1"),
        (
            '{"ambiguities": [1, 2], "covariance": [1, 2, 1]}',
            422,
            "not_positive_definite",
            "ambiguity 1",
        ),
        (json.dumps({"ambiguities": "x" * 99_999, "covariance": 1}), 422, "invalid_field", "xxx"),
        (json.dumps(LECTURE | {"y" * 99_999: 1}), 422, "invalid_field", "yyy"),
        ("[" * 100_000 + "]" * 100_000, 413, "too_large", "nested"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_errors_are_short_problem_details(http, content, status, code, words):
    response = http.post("/validate", content=content)
    assert response.headers["Content-Type"] == "application/problem+json"
    assert (response.status_code, response.json()["status"], response.json()["code"]) == (
        status,
        status,
        code,
    )
    assert words in response.json()["detail"]
    assert len(response.content) < 700


def test_errors_of_the_protocol(http):
    assert http.get("/nowhere").json()["code"] == "not_found"
    assert http.get("/fix").headers["Allow"] == "POST"
    for encoding, content, status in [
        ("br", b"", 415),
        ("gzip", b"plain", 400),
        ("gzip", gzip.compress(TEXT.encode(), mtime=0)[:-4], 400),
    ]:
        assert (
            http.post("/fix", content=content, headers={"Content-Encoding": encoding}).status_code
            == status
        )


@pytest.mark.parametrize("path", ["/fix", "/validate", "/par"])
def test_in_a_batch_a_bad_problem_fails_alone(http, path):
    problems = [STRONG, {"id": "b", "ambiguities": [1, 2], "covariance": [1]}, 7, LECTURE]
    results = http.post(f"{path}/batch", json={"problems": problems}).json()["results"]
    assert [results[0], results[3]] == [
        http.post(path, json=each).json() for each in (STRONG, LECTURE)
    ]
    assert (results[1]["id"], results[1]["error"]["code"]) == ("b", "shape_mismatch")
    assert results[2]["error"]["code"] == "invalid_field"
    assert http.post(f"{path}/batch", json={"problems": []}).json() == {"results": []}


def test_a_batch_that_moves_between_lanes_gives_the_single_answers(http, rng):
    covariance = rtk_covariance(rng, 12, 0.2)
    problems = [
        {"ambiguities": rng.normal(size=12).tolist(), "covariance": packed(covariance)}
        for _ in range(150)
    ]
    results = http.post("/validate/batch", json={"problems": problems}).json()["results"]
    assert results == [http.post("/validate", json=problem).json() for problem in problems]


def test_a_batch_has_a_time_limit_of_its_own(http):
    # Without decorrelation the search runs to the deadline. Other ways may give up just before it.
    problems = [hopeless() | {"time_limit_ms": 60_000, "decorrelate": False}, STRONG]
    first, second = http.post(
        "/fix/batch", json={"problems": problems, "time_limit_ms": 300}
    ).json()["results"]
    assert (first["complete"], second["error"]["code"]) == (False, "time_limit")


def test_a_large_body_gives_the_answer_of_its_base64_form(http, rng):
    covariance = rtk_covariance(rng, 400, 0.03)
    problem = {"ambiguities": np.arange(400.0).tolist(), "time_limit_ms": 30_000}
    forms = [covariance.tolist(), covariance.ravel().tolist(), packed(covariance)]
    answers = {http.post("/fix", json=problem | {"covariance": form}).content for form in forms}
    assert [json.loads(answer)["ambiguities"] for answer in answers] == [list(range(400))]


def test_the_problem_of_a_float_solution_can_be_posted_as_it_is(http):
    (example,) = EXAMPLES["/float"].values()
    problem = http.post("/float", json=example).json()["problem"]
    for path in ("/fix", "/validate", "/par"):
        assert http.post(path, json=problem).json()["ambiguities"] == [5, -3]


def test_integer_labels_stay_labels_in_a_large_body(http):
    n = 600
    covariance, floats = np.eye(n) / 1000, np.zeros(n)
    covariance[-1, -1] = 100
    request = {"ambiguities": floats.tolist(), "covariance": covariance.tolist()}
    response = http.post("/par", json=request | {"labels": [*range(n)], "time_limit_ms": 60_000})
    assert len(response.request.content) > 1 << 20
    assert response.json()["left_out"] == [{"index": n - 1, "label": str(n - 1)}]


def test_a_known_ambiguity_is_an_integer_even_if_nothing_is_fixed(http):
    answer = http.post("/par", json={"ambiguities": [0.5, 3], "covariance": [[4, 0], [0, 0]]})
    assert answer.text.startswith('{"ambiguities":[0.5,3],')
    assert not answer.json()["accepted"]


def test_json_as_matlab_and_r_write_it(http):
    problem = {"ambiguities": [5.03, -2.96, 11.47], "covariance": [0.004, 0, 0.004, 0, 0, 0.004]}
    usual = problem | {"exclude": [2], "include": ["diagnostics"], "failure_rate": 0.01, "id": "a"}
    matlab = usual | {"exclude": 2, "include": "diagnostics"}
    r = usual | {"failure_rate": [0.01], "id": ["a"], "decorrelate": [True], "test": ["auto"]}
    expected = http.post("/par", json=usual).json()
    assert expected["values"] == [5, -3]
    assert [http.post("/par", json=body).json() for body in (matlab, r)] == [expected] * 2
    assert http.post("/par/batch", json={"problems": matlab}).json() == {"results": [expected]}
    refusal = http.post("/par", json=usual | {"failure_rate": [0.01, 0.02]}).json()
    assert (refusal["status"], refusal["field"]) == (422, "failure_rate")
