"""The client's side of NTRIP. Version 2 is HTTP, which h11 reads. Version 1 answers with ICY."""

import base64
from asyncio import StreamReader, StreamWriter
from collections.abc import AsyncIterator
from urllib.parse import quote

import h11

import ambifix
from ambifix_cli.live.config import Source

CHUNK_BYTES = 4096
_LONGEST_HEAD = 16_384
_NO_MOUNT = "the caster does not have this mount now"
_REFUSALS = {
    401: "the caster refuses the user or the password",
    403: "the caster does not allow this user that mount",
    404: _NO_MOUNT,
}


class RefusedError(Exception):
    """Its text is ours. A caster's own words might repeat the password."""

    def __init__(self, cause: str, is_of_the_login: bool = False) -> None:
        super().__init__(cause)
        self.is_of_the_login = is_of_the_login


class VersionError(RefusedError):
    """The caster did not understand the request. It may know the other version."""


def _request(source: Source, version: int, gga: bytes | None) -> h11.Request:
    headers = [("Host", source.authority), ("User-Agent", f"NTRIP ambifix/{ambifix.__version__}")]
    if source.user is not None:
        login = base64.b64encode(f"{source.user}:{source.password}".encode(errors="replace"))
        headers.append(("Authorization", f"Basic {login.decode()}"))
    if version == 2:
        headers += [("Ntrip-Version", "Ntrip/2.0"), ("Connection", "close")]
        headers += [("Ntrip-GGA", gga.decode().strip())] if gga else []
    return h11.Request(method="GET", target=f"/{quote(source.path)}", headers=headers)


async def read_mount(
    reader: StreamReader, writer: StreamWriter, source: Source, version: int, gga: bytes | None
) -> AsyncIterator[bytes]:
    """The mount's data. The first piece may be empty, and says that the caster has agreed."""
    http = h11.Connection(h11.CLIENT, _LONGEST_HEAD)
    request = http.send(_request(source, version, gga))
    http.send(h11.EndOfMessage())
    writer.write(request if version == 2 else request.replace(b" HTTP/1.1", b" HTTP/1.0", 1))

    try:
        start = await reader.readline()
    except (ConnectionError, ValueError):
        start = b""
    if start.startswith(b"ICY 200"):
        yield b""
        while data := await reader.read(CHUNK_BYTES):
            yield data
        return
    if start.startswith(b"SOURCETABLE"):
        raise RefusedError(_NO_MOUNT)
    if not start.startswith(b"HTTP/1."):
        raise VersionError("the other side does not answer as an NTRIP caster")

    http.receive_data(start)
    _check_status(int(start[9:12]) if start[9:12].isdigit() else 400)
    try:
        while not isinstance(event := http.next_event(), h11.EndOfMessage | h11.ConnectionClosed):
            if event is h11.NEED_DATA:
                http.receive_data(await reader.read(CHUNK_BYTES))
            elif isinstance(event, h11.Data):
                yield bytes(event.data)
            elif isinstance(event, h11.Response):
                if dict(event.headers).get(b"content-type") == b"gnss/sourcetable":
                    raise RefusedError(_NO_MOUNT)
                yield b""
    except h11.RemoteProtocolError:
        raise RefusedError("the caster broke off") from None


def _check_status(status: int) -> None:
    if status in _REFUSALS:
        raise RefusedError(_REFUSALS[status], status != 404)
    if status != 200:
        kind = VersionError if status in (400, 501, 505) else RefusedError
        raise kind(f"the caster answers with the status {status}")
