"""HTTP/1.1 under `ambifix serve`, with callers who are hasty, slow or gone."""

import gzip
import json
import re
import socket
import time

import psutil
import pytest

from tests.support.problems import LECTURE, hopeless
from tests.support.raw_http import BODY, connect, post
from tests.support.server import ForkedServer, eventually, metric

ANSWER = b'{"ambiguities":[2,2]'


def until_closed(connection):
    return b"".join(iter(lambda: connection.recv(1 << 20), b""))


def statuses(answers):
    return [int(status) for status in re.findall(rb"HTTP/1.1 (\d{3}) ", answers)]


def test_requests_that_are_sent_ahead_are_answered_in_order(server):
    requests = [
        post(json.dumps(hopeless() | {"time_limit_ms": 100, "id": "slow"}).encode()),
        b"GET /healthz HTTP/1.1\r\n\r\n",
        post(headers=b"Content-Encoding: br\r\n"),
        post(gzip.compress(BODY), b"Content-Encoding: gzip\r\n"),
        post(b"{"),
        post(path=b"/nowhere"),
        post(headers=b"Connection: close\r\n", path=b"/f%69x?unused=1"),
    ]
    with connect(server) as connection:
        connection.sendall(b"".join(requests))
        answers = until_closed(connection)
    assert statuses(answers) == [200, 200, 415, 200, 400, 404, 200]
    assert answers.index(b'"slow"') < answers.index(b'"ok"') < answers.index(ANSWER)


def test_a_caller_who_reads_late_gets_every_answer(server):
    request = post(json.dumps(LECTURE | {"candidates": 1000}).encode())  # 60 kB an answer.
    with connect(server) as connection:
        requests = request * 200 + post(headers=b"Connection: close\r\n")
        connection.sendall(requests)
        time.sleep(1)
        assert statuses(until_closed(connection)) == [200] * 201


def test_the_body_is_asked_for_unless_the_headers_are_refused(server):
    with connect(server) as connection:
        connection.sendall(post(headers=b"Expect: 100-continue\r\n")[: -len(BODY)])
        assert connection.recv(1000) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(BODY)
        assert ANSWER in connection.recv(10_000)
        refused = post(headers=b"Expect: 100-continue\r\nContent-Encoding: br\r\n")
        connection.sendall(refused[: -len(BODY)])
        assert statuses(connection.recv(10_000)) == [415]


@pytest.mark.parametrize("how", [{"version": b"1.0"}, {"headers": b"Connection: close\r\n"}])
def test_the_last_answer_says_that_it_closes(server, how):
    with connect(server) as connection:
        connection.sendall(post(**how))
        answer = until_closed(connection)
    assert ANSWER in answer
    assert b"\r\nconnection: close\r\n" in answer
    assert b"\r\ndate: " in answer


@pytest.mark.parametrize(
    "request_",
    [post(), post(gzip.compress(BODY), b"Content-Encoding: gzip\r\n"), post(BODY.ljust(300_000))],
    ids=["plain", "gzip", "in a thread"],
)
def test_a_caller_who_has_finished_sending_is_still_answered(server, request_):
    with connect(server) as connection:
        connection.sendall(request_)
        connection.shutdown(socket.SHUT_WR)
        assert ANSWER in until_closed(connection)


def test_gzip_may_have_several_members_but_must_be_whole(http):
    def sent(data):
        return http.post("/fix", content=data, headers={"Content-Encoding": "gzip"})

    padding = gzip.compress(b" " * 1_000_000)
    assert sent(gzip.compress(BODY[:9]) + gzip.compress(BODY[9:]) + padding).status_code == 200
    assert "cut short" in sent(gzip.compress(BODY)[:-9]).json()["detail"]
    assert "not valid gzip" in sent(BODY).json()["detail"]


def test_callers_who_leave_give_back_what_they_held():
    limits = {"max_body_bytes": 100_000, "max_buffered_bytes": 100_000}
    slow = post(json.dumps(hopeless(n=50) | {"time_limit_ms": 200}).encode())
    packed = post(gzip.compress(BODY.ljust(30_000), 0), b"Content-Encoding: gzip\r\n")
    with ForkedServer(**limits) as server:
        for requests in (slow + packed, packed, post(BODY.ljust(40_000))[:-1]) * 3:
            with connect(server) as connection:
                connection.sendall(requests)

        def has_room():
            with connect(server) as connection:
                connection.sendall(post(BODY.ljust(99_000)))
                return statuses(connection.recv(100)) == [200]

        def gone():
            with connect(server) as connection:
                connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
                text = until_closed(connection).decode()
            return metric(text, "ambifix_requests_total", status=499)

        assert eventually(has_room)
        with connect(server) as connection:  # Those above may all have been refused for room.
            connection.sendall(post(BODY)[:-1])
        assert eventually(gone)
        assert "Traceback" not in server.output()


def test_an_idle_connection_is_closed_but_not_a_busy_one():
    with ForkedServer(keep_alive_s=1) as server, connect(server) as connection:
        for body in (BODY, json.dumps(hopeless() | {"time_limit_ms": 1500}).encode(), BODY):
            connection.sendall(post(body))
            assert statuses(connection.recv(100_000)) == [200]
        connection.sendall(b"\r\n")
        assert connection.recv(100) == b""


def test_a_caller_who_never_reads_loses_the_connection():
    request = b"GET /openapi.json HTTP/1.1\r\n\r\n"  # A long answer that takes little work.
    with ForkedServer(read_timeout_s=0.3) as server, connect(server) as connection:
        process = psutil.Process(server.process.pid)
        connection.sendall(request * 400)
        connection.recv(1)
        port = connection.getsockname()[1]
        assert eventually(lambda: all(c.raddr[1:] != (port,) for c in process.net_connections()))


def test_a_slow_reader_keeps_its_connection():
    batch = json.dumps({"problems": [LECTURE | {"candidates": 1000}] * 150}).encode()  # For 9 MB.
    with ForkedServer(read_timeout_s=0.3) as server, connect(server) as connection:
        connection.sendall(post(batch, b"Connection: close\r\n", b"/fix/batch"))
        for _ in range(60):  # 40 kB a second, for longer than a caller who never reads is given.
            connection.recv(4000)
            time.sleep(0.1)
        assert until_closed(connection).endswith(b"}]}")


def test_trailers_count_as_headers(server):
    with connect(server) as connection:
        connection.sendall(b"POST /fix HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n")
        connection.sendall(b"%x\r\n%b\r\n0\r\n" % (len(BODY), BODY))
        with pytest.raises(ConnectionError):
            [connection.sendall(b"Trailer: %b\r\n" % (b"x" * 10_000)) for _ in range(5000)]


@pytest.mark.parametrize(
    ("key", "mebibytes", "status"), [("wrong", 20, 401), ("right", 70, 413)], ids=str
)
def test_a_caller_who_sends_all_before_it_reads_sees_the_refusal(key, mebibytes, status):
    with ForkedServer(env={"AMBIFIX_API_KEYS": "right"}) as server, connect(server) as connection:
        headers = b"Authorization: Bearer %b\r\nConnection: close\r\n" % key.encode()
        connection.sendall(post(bytes(mebibytes << 20), headers))
        assert statuses(until_closed(connection)) == [status]
