"""Optional bearer keys."""

import hashlib
import hmac
from collections.abc import Iterable

from ambifix_service.errors import ServiceError
from ambifix_service.wire.body import Headers


class Keys:
    """The accepted keys. Digests are compared, so that the time taken shows nothing of a key."""

    def __init__(self, keys: Iterable[str]) -> None:
        self._digests = [hashlib.sha256(key.encode()).digest() for key in keys]

    def check(self, headers: Headers) -> None:
        if not self._digests:
            return
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        digest = hashlib.sha256(token.strip()).digest()
        matches = [hmac.compare_digest(digest, known) for known in self._digests]
        if scheme.lower() != b"bearer" or not any(matches):
            detail = "Send one of the service's keys in the header Authorization: Bearer <key>."
            raise ServiceError("unauthorized", None, detail)
