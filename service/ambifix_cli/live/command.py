"""The command itself: put the gateway together, and run it until it is told to end."""

import argparse
import asyncio
import contextlib
import errno
import gc
import logging
import math
import signal
import socket
import sys
from collections.abc import Coroutine
from functools import partial
from typing import Any

import orjson

import ambifix
from ambifix import RtkSolution
from ambifix_cli.live.arguments import DEFAULT_PORT
from ambifix_cli.live.bases import Base
from ambifix_cli.live.board import Board, Record
from ambifix_cli.live.config import Address, Fleet, RoverConfig, Source, read_fleet
from ambifix_cli.live.decoding import Decoder
from ambifix_cli.live.orbits import Orbits
from ambifix_cli.live.outputs import LineHandler, LineWriter, NmeaPort, gga_of
from ambifix_cli.live.replay import load_orbits, replay
from ambifix_cli.live.rovers import Rover
from ambifix_cli.live.solving import Solver
from ambifix_cli.live.streams import Consumer, Stream, describe
from ambifix_cli.live.web import PageServer
from ambifix_cli.readers.complaints import FileError
from ambifix_cli.statuses import BAD_INPUT, fail
from ambifix_service.hosting.settings import ListenError
from ambifix_service.hosting.sockets import raise_open_file_limit

log = logging.getLogger("ambifix.live")

# A shared base keeps its epochs for the rovers that lag. A virtual one has only one rover.
_SHARED_HISTORY, _VIRTUAL_HISTORY = 64, 8
_LINE = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
_FLUSH_S = 2.0
_BROKEN_PIPE = 141


def run(arguments: argparse.Namespace) -> int:
    try:
        fleet = read_fleet(arguments)
        raise_open_file_limit()
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until the event loop has it.
        if fleet.url is None:
            ambifix.warm_up()
        with asyncio.Runner(loop_factory=_new_loop) as runner:
            return runner.run(_run(fleet))
    except FileError as error:
        return fail(str(error), BAD_INPUT)


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()


async def _run(fleet: Fleet) -> int:
    loop = asyncio.get_running_loop()
    ended: asyncio.Future[int] = loop.create_future()

    def end(status: int) -> None:
        if not ended.done():
            ended.set_result(status)

    def end_for(error: OSError) -> None:
        if not (isinstance(error, BrokenPipeError) or ended.done()):
            log.error("the output cannot be written: %s", describe(error))
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(end, _BROKEN_PIPE if error.errno == errno.EPIPE else 1)

    output = LineWriter(sys.stdout.fileno(), end_for)
    errors = LineWriter(sys.stderr.fileno(), lambda error: None)
    logging.basicConfig(handlers=[LineHandler(errors)], force=True)
    log.setLevel(logging.INFO)
    for number in (signal.SIGTERM, signal.SIGINT):
        with contextlib.suppress(NotImplementedError):  # Windows.
            loop.add_signal_handler(number, end, 0)

    gateway = Gateway(fleet, output)
    working = asyncio.create_task(gateway.run())
    gc.freeze()
    try:
        either: list[asyncio.Future[Any]] = [working, ended]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if working.done():  # The files have ended, or something is wrong with one.
            working.result()
        return ended.result() if ended.done() else 0
    finally:
        working.cancel()
        await asyncio.gather(working, return_exceptions=True)
        await asyncio.gather(output.flush(_FLUSH_S), errors.flush(_FLUSH_S))


def _listen(address: Address, purpose: str) -> socket.socket:
    host, port = address
    is_six = ":" in host
    family = socket.AF_INET6 if is_six else socket.AF_INET
    try:
        return socket.create_server(address, family=family, dualstack_ipv6=host == "::")
    except (OSError, ValueError) as error:
        cause = describe(error) if isinstance(error, OSError) else "the address is not supported"
        raise ListenError(f"{purpose} cannot listen on {host}, port {port}: {cause}.") from None


class Gateway:
    """All ports are bound when it is made, so that a mistake shows at once."""

    def __init__(self, fleet: Fleet, output: LineWriter) -> None:
        self._fleet = fleet
        self._output = output
        self._orbits = Orbits()
        self._solver = Solver(fleet.url)
        self._board = Board(self._solver, output)
        self._rovers: list[Rover] = []
        self._ports: dict[Rover, NmeaPort] = {}
        self._listeners: dict[Stream, socket.socket] = {}

        shared = {}
        for name, base in fleet.bases.items():
            if not base.is_virtual:
                shared[name] = Base(name, self._orbits, base.position, _SHARED_HISTORY)
                stream = self._add_base(name, base.source, shared[name])
                stream.gga = partial(self._gga_for_shared, shared[name])
        for name, source in fleet.orbits.items():
            self._add_stream(name, "orbits", source, Decoder(self._orbits, is_trusted=True), None)
        for name, rover in fleet.rovers.items():
            self._add_rover(name, rover, shared)
        self._page = self._listen_for_the_page()

    def _add_stream(
        self, name: str, role: str, source: Source, decoder: Decoder, consumer: Consumer | None
    ) -> Stream:
        stream = Stream(name, role, source, decoder, consumer)
        self._board.streams.append(stream)
        if source.scheme == "listen":
            self._listeners[stream] = _listen((source.host, source.port), f"The {role} {name}")
        return stream

    def _add_base(self, name: str, source: Source, base: Base) -> Stream:
        stream = self._add_stream(name, "base", source, base.decoder, base)
        self._board.bases[stream] = base
        return stream

    def _add_rover(self, name: str, config: RoverConfig, shared: dict[str, Base]) -> None:
        rover = Rover(name, config.options, self._orbits, self._solver, self._publish)
        rover.is_replayed = config.source.scheme == "file"
        self._rovers.append(rover)
        stream = self._add_stream(name, "rover", config.source, rover.decoder, rover)
        self._board.records[name] = Record(rover, stream)
        if config.nmea is not None:
            self._ports[rover] = NmeaPort(_listen(config.nmea, f"The NMEA of {name}"))
        for base_name in config.bases:
            base = shared.get(base_name)
            if base is None:
                source, _, position = self._fleet.bases[base_name]
                base = Base(base_name, self._orbits, position, _VIRTUAL_HISTORY)
                own = self._add_base(f"{base_name} for {name}", source, base)
                own.gga, own.needs_gga = lambda is_silent: self._gga_of(rover), True
            rover.bases.append(base)

    def _listen_for_the_page(self) -> socket.socket:
        """Several gateways may run on one host, so the default port gives way."""
        host, port = self._fleet.host, self._fleet.port
        if port is None:
            with contextlib.suppress(ListenError):
                return _listen((host, DEFAULT_PORT), "The page")
        return _listen((host, port or 0), "The page")

    def _gga_of(self, rover: Rover) -> bytes | None:
        if (rough := rover.rough_position()) is None:
            return None
        position, epoch = rough
        return gga_of(position, self._orbits.date(epoch.week_s), len(epoch.satellites))

    def _gga_for_shared(self, base: Base, is_silent: bool) -> bytes | None:
        """A fleet's positions go to a caster only if it is waiting for one."""
        if len(self._rovers) > 1 and not is_silent:
            return None
        sentences = (self._gga_of(rover) for rover in self._rovers if base in rover.bases)
        return next(filter(None, sentences), None)

    def _publish(
        self, rover: Rover, answer: RtkSolution, base: str | None, is_overtaken: bool
    ) -> None:
        """A line has its time, but a reader of NMEA takes whatever comes for the present."""
        line = vars(answer) | {"base": base}
        del line["memory"]
        self._output.write(orjson.dumps(line, option=_LINE))
        self._board.epochs[answer.status] += 1
        self._board.records[rover.name].note(answer, base)
        if rover in self._ports and not is_overtaken:
            self._ports[rover].send(answer)

    async def _settle(self) -> None:
        for rover in self._rovers:
            if rover.is_replayed:
                await rover.idle.wait()
        while self._output.is_behind:
            await asyncio.sleep(0.01)
        await asyncio.sleep(0)

    async def run(self) -> None:
        """It returns once every rover was a file, and has ended."""
        files = [stream for stream in self._board.streams if stream.source.scheme == "file"]
        is_finite = bool(self._rovers) and all(rover.is_replayed for rover in self._rovers)
        if is_finite:
            self._output.oldest_s = math.inf
        page = PageServer(self._board, self._page)
        serving = asyncio.create_task(page.serve([self._page]))
        host, port = self._page.getsockname()[:2]
        log.info("the page is at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        tasks = []
        try:
            for stream in files:
                if stream.role == "orbits":
                    load_orbits(stream, self._orbits)
            tasks = [asyncio.create_task(each) for each in self._list_work()]
            observed = [stream for stream in files if stream.role != "orbits"]
            replaying = asyncio.create_task(replay(observed, self._fleet.speed, self._settle))
            tasks.append(replaying)
            for ending in asyncio.as_completed(tasks):
                await ending
                if is_finite:
                    await self._output.flush(math.inf)
                    return
            await asyncio.Future()  # A shard may have no rover.
        finally:
            page.should_exit = True
            for task in tasks:
                task.cancel()
            await asyncio.gather(serving, *tasks, return_exceptions=True)
            await self._solver.close()

    def _list_work(self) -> list[Coroutine[Any, Any, None]]:
        """None of it ends."""
        work = [rover.run() for rover in self._rovers]
        work += [port.serve() for port in self._ports.values()]
        for stream in self._board.streams:
            if stream in self._listeners:
                work.append(stream.listen(self._listeners[stream]))
            elif stream.source.scheme != "file":
                work.append(stream.keep_connected())
        return work
