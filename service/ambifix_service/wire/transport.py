"""The plain client's connections, on httpx."""

import math
import queue
import threading

import httpx

from ambifix_service.wire.exchange import Reply, headers_for, is_loopback
from ambifix_service.wire.pacing import Outcome, timeout_header, too_late


class Transport:
    def __init__(self, url: str, api_key: str | None, connect_timeout_s: float) -> None:
        host = httpx.URL(url).host
        # A proxy from the environment cannot reach this machine's own service, and would see the
        # key.
        pattern = f"all://[{host}]" if ":" in host else f"all://{host}"
        direct = {pattern: None} if is_loopback(host) else None
        self._http = httpx.Client(base_url=url, headers=headers_for(api_key), mounts=direct)
        self._connect_timeout_s = connect_timeout_s

    def post(self, path: str, body: bytes, seconds: float) -> Outcome:
        """Each step of the exchange has this many `seconds`."""
        timeout = httpx.Timeout(
            seconds if seconds < math.inf else None, connect=min(self._connect_timeout_s, seconds)
        )
        headers = timeout_header(seconds)
        try:
            response = self._http.post(path, content=body, headers=headers, timeout=timeout)
        except httpx.TransportError as error:
            return error
        return Reply(str(response.url), response.status_code, response.headers, response.content)

    def post_within(self, path: str, body: bytes, seconds: float) -> Outcome:
        """The whole exchange has this many `seconds`.

        No time-out covers the look-up of a name, or an answer that trickles in. So a thread does
        the waiting, and is left behind if it is late.
        """
        results: queue.SimpleQueue[Outcome | Exception] = queue.SimpleQueue()

        def exchange() -> None:
            try:
                results.put(self.post(path, body, seconds))
            except Exception as error:
                results.put(error)

        threading.Thread(target=exchange, name="ambifix-call", daemon=True).start()
        try:
            result = results.get(timeout=seconds)
        except queue.Empty:
            return too_late(seconds)
        if isinstance(result, Reply | httpx.TransportError):
            return result
        raise result

    def close(self) -> None:
        self._http.close()
