"""Files as streams. Their epochs are dealt out in the order of their times."""

import asyncio
import gzip
import time
import zlib
from collections.abc import Awaitable, Callable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from ambifix_cli.live.bases import SAME_EPOCH_S
from ambifix_cli.live.decoding import Epoch
from ambifix_cli.live.ntrip import CHUNK_BYTES
from ambifix_cli.live.orbits import Orbits, read_rinex
from ambifix_cli.live.streams import Stream
from ambifix_cli.positions.clock import wrap
from ambifix_cli.readers.complaints import FileError

_RINEX = b"RINEX VERS"
_LONGEST_PAUSE_S = 60.0


def _pieces(path: str) -> Iterator[bytes]:
    with open(path, "rb") as file:
        content = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        try:
            while data := content.read1(CHUNK_BYTES):
                yield data
        except EOFError:  # A log that was cut off is good up to there.
            return
        except (OSError, zlib.error) as error:
            raise FileError(f"{path} cannot be read: {error}.") from None


def _epochs(stream: Stream) -> Iterator[Epoch]:
    """All else that the file holds takes effect as it is read."""
    for data in _pieces(stream.source.path):
        stream.byte_count += len(data)
        for frame in filter(None, stream.framer.feed(data)):
            event = stream.decode(frame)
            if isinstance(event, Epoch):
                yield event
            elif event is not None:
                stream.deliver(event)
    stream.set_state("ended", "the file has ended")


def load_orbits(stream: Stream, orbits: Orbits) -> None:
    path = stream.source.path
    if _RINEX in next(_pieces(path), b"")[:100]:
        with TemporaryDirectory() as folder:  # RTKLIB would read a name as a pattern.
            (plain := Path(folder, "orbits.nav")).write_bytes(b"".join(_pieces(path)))
            read_rinex(str(plain), orbits)
        stream.set_state("ended", "the file is read")
    else:
        sum(1 for _ in _epochs(stream))
    if not orbits:
        raise FileError(f"{path} has no orbits in RINEX, RTCM 3 or UBX.")


async def replay(
    streams: Sequence[Stream], speed: float | None, settle: Callable[[], Awaitable[None]]
) -> None:
    """`settle` waits until all that was dealt out is answered, so that no epoch is lost."""
    files = {stream: _epochs(stream) for stream in streams}
    heads = {}
    for stream, epochs in files.items():
        if (first := next(epochs, None)) is None:
            raise FileError(
                f"{stream.source.path} has no observations in RTCM 3 or UBX. For RINEX files, use "
                "ambifix rtk."
            )
        heads[stream] = first
    if not heads:
        return
    now_s = next(iter(heads.values())).week_s
    due = None

    def place_of(stream: Stream) -> float:
        """A base's epoch goes first, also if its tag is slightly later."""
        return wrap(heads[stream].week_s - now_s) - SAME_EPOCH_S * (stream.role == "base")

    while heads:
        stream = min(heads, key=place_of)
        epoch = heads.pop(stream)
        step_s, now_s = wrap(epoch.week_s - now_s), epoch.week_s
        if step_s > SAME_EPOCH_S or stream.role == "base":
            await settle()
        if speed is not None:
            due = (
                time.monotonic()
                if due is None
                else due + min(max(step_s, 0), _LONGEST_PAUSE_S) / speed
            )
            await asyncio.sleep(due - time.monotonic())
        stream.deliver(epoch._replace(arrived=time.monotonic()))
        if following := next(files[stream], None):
            heads[stream] = following
    await settle()
