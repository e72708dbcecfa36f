"""An answer to a POST, as it goes onto the wire."""

from collections.abc import Iterable
from dataclasses import dataclass
from http import HTTPStatus

from ambifix_service.errors import CLOSING, STATUS_OF, Refusal, document_of, headers_of
from ambifix_service.wire.encode import encode

_STATUS_LINES = {
    status: b"HTTP/1.1 %d %b\r\n" % (status, HTTPStatus(status).phrase.encode())
    for status in (200, *STATUS_OF.values())
}


@dataclass(slots=True)
class Reply:
    status: int
    headers: bytes  # Whole lines.
    body: bytes
    closing: bool = False  # Whether the connection ends with it.

    def as_bytes(self, more_headers: Iterable[tuple[bytes, bytes]] = ()) -> bytes:
        head = _STATUS_LINES[self.status]
        for header in more_headers:
            head += b"%b: %b\r\n" % header
        return b"%b%b%bcontent-length: %d\r\n\r\n%b" % (
            head,
            self.headers,
            b"connection: close\r\n" if self.closing else b"",
            len(self.body),
            self.body,
        )


def refusal(error: Refusal) -> Reply:
    headers = "".join(f"{name}: {value}\r\n" for name, value in headers_of(error).items()).encode()
    return Reply(STATUS_OF[error.code], headers, encode(document_of(error)), error.code in CLOSING)
