"""Parsing in pieces must agree with parsing at once, on valid and on damaged JSON."""

import json

import numpy as np
import orjson
import pytest

from ambifix_service.wire import pieces


@pytest.fixture(autouse=True)
def _tiny_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 8)
    monkeypatch.setattr(pieces, "_SHORTEST_CUT", 4)
    monkeypatch.setattr(pieces, "_SHORTEST_ARRAY", 2)


def random_json(rng, depth):
    kind = rng.integers(0 if depth else 3, 6)
    if kind == 0:
        return {
            str(rng.choice(["a", 'b":[1,2]', "c\\"])): random_json(rng, depth - 1) for _ in range(3)
        }
    if kind < 3:
        return [random_json(rng, depth - 1) for _ in range(rng.integers(5))]
    if kind < 5:
        return rng.integers(-99, 99, rng.integers(4, size=rng.integers(4))).tolist()
    return [None, True, False, 0.25, '\\":[3,4,5]', "]"][rng.integers(6)]


def outcome(loads, text):
    try:
        plain = json.dumps(loads(text), default=np.ndarray.tolist)
    except orjson.JSONDecodeError:
        return "invalid"
    return json.dumps(json.loads(plain, parse_int=float))


def test_it_agrees_with_one_call(rng):
    for _ in range(3000):
        text = bytearray(
            json.dumps({"k": random_json(rng, 3)}, indent=[None, 1][rng.integers(2)]).encode()
        )
        if rng.random() < 0.6:
            at = rng.integers(len(text))
            text[at : at + rng.integers(2)] = [b"", b",", b"[", b"]", b'"', b"}"][rng.integers(6)]
        assert outcome(lambda t: pieces.loads_in_pieces(t, orjson.loads), text) == outcome(
            orjson.loads, text
        ), text


def test_numbers_become_arrays():
    value = pieces.loads_in_pieces(
        b'{"a": [1, 2, 3, 4, 5, 6], "b": [[1, 2], [3, 4]]}', orjson.loads
    )
    assert [type(value["a"]), type(value["b"][1])] == [np.ndarray, np.ndarray]
