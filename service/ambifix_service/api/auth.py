"""Optional bearer keys, and their quotas."""

import hashlib
import hmac
import math
import threading
from collections.abc import Callable

from ambifix.runtime.budget import now
from ambifix_service.errors import ServiceError
from ambifix_service.hosting.settings import Settings, fingerprint_of
from ambifix_service.wire.body import Headers

# Rovers all send on the second, and some come a little late. So a key may save up this long.
_SAVED_S = 2.0
# Long work counts as one problem for each such time that it takes.
_SECONDS_A_PROBLEM = 0.01


class Account:
    """What one key may still ask of this worker. Its `name` is safe to log."""

    def __init__(self, name: str, quota: float, clock: Callable[[], float] = now) -> None:
        self.name = name
        self._quota = quota
        self._clock = clock
        self._most = max(_SAVED_S * quota, 1.0)
        self._balance = self._most
        self._updated = clock()
        self._lock = threading.Lock()  # Lanes charge their work from threads of their own.

    def admit(self) -> None:
        """Count a request as one problem, or refuse it."""
        if self._quota == math.inf:
            return
        with self._lock:
            moment = self._clock()
            self._balance = min(self._balance + self._quota * (moment - self._updated), self._most)
            self._updated = moment
            if self._balance >= 1:
                self._balance -= 1
                return
            wait_s = math.ceil((1 - self._balance) / self._quota)
        detail = f"This key may send {self._quota:g} problems a second to a worker (quotas)."
        raise ServiceError("quota_exceeded", None, detail, retry_after_s=wait_s)

    def charge(self, problems: float) -> None:
        """Count more work of a request that has been admitted."""
        with self._lock:
            self._balance -= problems


def cost_of(problems: int, seconds: float) -> float:
    """What a request counts as, in problems."""
    return max(problems, seconds // _SECONDS_A_PROBLEM, 1)


class Keys:
    """The accepted keys. Digests are compared, so that the time taken shows nothing of a key."""

    def __init__(self, settings: Settings) -> None:
        self._accounts: dict[bytes, Account] = {}
        keys = settings.list_keys()
        for key in keys:
            name = fingerprint_of(key)
            digest = hashlib.sha256(key.encode()).digest()
            self._accounts[digest] = Account(name, settings.quota_of(name))

    def account_of(self, headers: Headers) -> Account | None:
        """None if the service has no keys."""
        if not self._accounts:
            return None
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        digest = hashlib.sha256(token.strip()).digest()
        matches = [known for known in self._accounts if hmac.compare_digest(digest, known)]
        if scheme.lower() != b"bearer" or not matches:
            detail = "Send one of the service's keys in the header Authorization: Bearer <key>."
            raise ServiceError("unauthorized", None, detail)
        return self._accounts[matches[0]]
