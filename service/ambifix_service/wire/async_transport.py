"""The asynchronous client's connections, on aiohttp.

httpx's own pool looks at every connection for every waiting call, which a caster cannot afford.
Failures are still raised as httpx's errors, so that both clients raise the same.
"""

import asyncio
import math
import urllib.request

import aiohttp
import httpx

from ambifix_service.wire.exchange import Reply, headers_for, is_loopback
from ambifix_service.wire.pacing import Outcome, timeout_header, too_late

_MOST_CONNECTIONS = 100
# The first that fits counts.
_ERRORS: list[tuple[type[Exception], type[httpx.TransportError]]] = [
    (aiohttp.ConnectionTimeoutError, httpx.ConnectTimeout),
    (TimeoutError, httpx.ReadTimeout),
    (aiohttp.ClientConnectorError, httpx.ConnectError),
    (aiohttp.ClientHttpProxyError, httpx.ProxyError),
    (aiohttp.InvalidURL, httpx.UnsupportedProtocol),
    (aiohttp.NonHttpUrlClientError, httpx.UnsupportedProtocol),
    (aiohttp.ClientOSError, httpx.ReadError),
    (aiohttp.ClientError, httpx.RemoteProtocolError),
]


def _proxy_for(url: httpx.URL) -> str | None:
    if is_loopback(url.host) or urllib.request.proxy_bypass(url.host):
        return None
    proxies = urllib.request.getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    return proxy if proxy is None or "://" in proxy else f"http://{proxy}"


class AsyncTransport:
    def __init__(self, url: str, api_key: str | None, connect_timeout_s: float) -> None:
        parsed = httpx.URL(url)
        self._url, self._proxy = str(parsed).rstrip("/"), _proxy_for(parsed)
        self._headers = headers_for(None if parsed.userinfo else api_key)
        self._tls = httpx.create_ssl_context() if parsed.scheme == "https" else True
        self._timeout = aiohttp.ClientTimeout(sock_connect=connect_timeout_s)
        self._session: aiohttp.ClientSession | None = None  # It needs a running event loop.

    async def post(self, path: str, body: bytes, seconds: float) -> Outcome:
        """The whole exchange has this many `seconds`."""
        try:
            async with asyncio.timeout(seconds if seconds < math.inf else None):
                return await self._exchange(path, body, timeout_header(seconds))
        except TimeoutError:
            return too_late(seconds)

    async def _exchange(self, path: str, body: bytes, headers: dict[str, str]) -> Outcome:
        if self._session is None:
            connector = aiohttp.TCPConnector(limit=_MOST_CONNECTIONS, ssl=self._tls)
            self._session = aiohttp.ClientSession(
                connector=connector, headers=self._headers, timeout=self._timeout
            )
        url = self._url + path
        try:
            async with self._session.post(
                url, data=body, headers=headers, proxy=self._proxy, allow_redirects=False
            ) as response:
                content = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            same = next(ours for theirs, ours in _ERRORS if isinstance(error, theirs))
            return same(str(error) or type(error).__name__)
        return Reply(url, response.status, response.headers, content)

    async def close(self) -> None:
        if self._session is not None:
            session, self._session = self._session, None
            await session.close()
