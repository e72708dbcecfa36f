"""A real `ambifix live`, and the streams and casters that it connects to. All is on loopback."""

import contextlib
import gzip
import math
import socket
import subprocess
import threading
import time
from functools import cache

import httpx
import orjson

from ambifix_cli.live.framing import Framer
from examples import demo
from tests.support.corpus import SHARED
from tests.support.server import COMMAND, Process, eventually, free_port

EMPTY_FRAME = b"\xd3\0\0\x47\xea\x4b"


@cache
def rover_epochs(*signals):
    return demo.as_rtcm(demo.ROVER, *signals)


@cache
def base_epochs():
    return demo.as_rtcm(demo.BASE, position=demo.BASE_POSITION)


def recorded_epochs(name):
    """A stream of the corpus, cut after the last message of each epoch."""
    data = gzip.decompress((SHARED / f"corpus/streams/{name}.rtcm3.gz").read_bytes())
    epochs = [b""]
    for frame in Framer().feed(data):
        epochs[-1] += frame
        if int.from_bytes(frame[3:5], "big") >> 4 == 1117:
            epochs.append(b"")
    return epochs[:-1]


def score_drive(lines):
    """Of the drive's epochs that have a truth: all, those fixed within 0.15 m, and those beyond."""
    rows = (SHARED / "corpus/observations/drive/truth.csv").read_text().splitlines()[1:]
    truths = {round(row[0]): row[1:4] for row in (list(map(float, r.split(","))) for r in rows)}
    errors = [
        math.dist(line["position"], truths[second])
        for line in lines
        if line["status"] == "fixed" and (second := round(line["time_s"]) % 604800) in truths
    ]
    return len(truths), sum(e <= 0.15 for e in errors), sum(e > 0.15 for e in errors)


class Gateway(Process):
    """`lines` has its output so far, and `times` when each line came."""

    def __init__(self, *flags, env=None, reads=True, prefix=()):
        port = free_port()
        command = [*prefix, COMMAND, "live", f"--port={port}", *map(str, flags)]
        super().__init__(command, port, "/healthz", env)
        self.lines, self.times = [], []
        self._reads = reads

    def launch(self):
        with self._log.open("ab") as log:
            process = subprocess.Popen(
                self.command, stdout=subprocess.PIPE, stderr=log, env=self.env
            )
        if self._reads:
            threading.Thread(target=self._read, args=(process.stdout,), daemon=True).start()
        return process

    def _read(self, output):
        with output:
            for line in output:
                self.times.append(time.monotonic())
                self.lines.append(orjson.loads(line))

    def get(self, path, **query):
        return httpx.get(self.url + path, params=query, timeout=30)

    def stream(self, name):
        return next(each for each in self.get("/fleet").json()["streams"] if each["name"] == name)

    def wait_until_live(self, *feeds):
        """A caster drops what comes before its client does, so empty frames go first."""

        def is_live():
            for feed in feeds:
                feed.send(EMPTY_FRAME)
            return all(each["state"] == "live" for each in self.get("/fleet").json()["streams"])

        eventually(is_live)

    def answer(self, rover, data):
        """Send an epoch, and wait for the next line."""
        count = len(self.lines)
        rover.send(data)
        eventually(lambda: len(self.lines) > count)
        return self.lines[count]


class Feed:
    """A TCP server. What it is given goes to all who are connected."""

    def __init__(self, tls=None):
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self.port = self._listener.getsockname()[1]
        self.source = f"tcp://127.0.0.1:{self.port}"
        self.clients = []
        self.is_open = True  # Otherwise it drops each connection at once.
        self._tls = tls
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.is_open = False
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.drop()

    def _accept(self):
        while self._listener.fileno() >= 0:
            try:
                client, _ = self._listener.accept()
            except OSError:
                return
            with contextlib.suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client = self._tls.wrap_socket(client, server_side=True) if self._tls else client
                if self.is_open and self.greet(client):
                    self.clients.append(client)
                    continue
            client.close()

    def greet(self, client):
        return True

    def wrap(self, data):
        return data

    def wait(self, count=1):
        eventually(lambda: len(self.clients) >= count)

    def send(self, data):
        for client in list(self.clients):
            with contextlib.suppress(OSError):
                client.sendall(self.wrap(data))

    def drop(self):
        clients, self.clients = self.clients, []
        for client in clients:
            client.close()


class Caster(Feed):
    """It speaks one version of NTRIP. The first refuses requests in HTTP/1.1, as str2str does."""

    def __init__(self, version, login=None, tls=None):
        self.requests = []
        self._version, self._login = version, login
        super().__init__(tls)
        self.source = f"ntrip{'+tls' if tls else ''}://127.0.0.1:{self.port}/MOUNT"

    def greet(self, client):
        request = b""
        while not request.endswith(b"\r\n\r\n") and (data := client.recv(1)):
            request += data
        self.requests.append(request.decode())
        if (b"Ntrip/2.0" in request) != (self._version == 2):
            return False
        if not request.startswith(b"GET /MOUNT "):
            client.sendall(b"SOURCETABLE 200 OK\r\n\r\nENDSOURCETABLE\r\n")
            return False
        if self._login and f"Authorization: Basic {self._login}\r\n".encode() not in request:
            client.sendall(b"HTTP/1.1 401 Unauthorized\r\n\r\n" + request)
            return False
        chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
        client.sendall(chunked if self._version == 2 else b"ICY 200 OK\r\n")
        return True

    def wrap(self, data):
        """Chunks end in the middle of frames."""
        pieces = [data[start : start + 100] for start in range(0, len(data), 100)]
        return (
            data if self._version == 1 else b"".join(b"%x\r\n%b\r\n" % (len(p), p) for p in pieces)
        )

    def read_gga(self, index=0):
        self.clients[index].settimeout(30)
        return self.clients[index].makefile("r").readline()


@contextlib.contextmanager
def str2str_caster(feed):
    """RTKLIB's caster, which relays this feed. Yields its source."""
    port = free_port()
    source = f"ntrip://user:secret@127.0.0.1:{port}/MOUNT"
    command = ["str2str", "-in", f"tcpcli://127.0.0.1:{feed.port}", "-r", "200"]
    command += ["-out", f"ntripc://user:secret@:{port}/MOUNT"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            feed.wait()
            yield source
        finally:
            process.kill()
