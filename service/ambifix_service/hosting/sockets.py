"""The listening socket, and the number of sockets that may be open."""

import asyncio
import contextlib
import math
import socket
import sys

from ambifix_service.hosting.settings import ListenError

BACKLOG = 4096
# Tried in turn. macOS calls its hard limit unlimited, but refuses more than these.
_WANTED_FILES = (1 << 20, 1 << 16, 24_576, 10_240)


def raise_open_file_limit() -> None:
    """Raise the soft limit, which is usually 1,024. Each kept-alive rover holds a file."""
    with contextlib.suppress(ImportError):  # Windows has no such limit.
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        for wanted in _WANTED_FILES:
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            with contextlib.suppress(OSError, ValueError):
                if 0 <= soft < allowed:
                    resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
                return


def open_file_limit() -> float:
    try:
        import resource
    except ImportError:
        return math.inf
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return math.inf if soft == resource.RLIM_INFINITY else soft


def unsent_bytes(transport: asyncio.Transport) -> int:
    """What the caller has yet to take. Linux holds megabytes of it, and can say how many."""
    unsent = transport.get_write_buffer_size()
    if unsent and sys.platform == "linux":
        with contextlib.suppress(ImportError, OSError, ValueError):
            import fcntl
            import termios

            file = transport.get_extra_info("socket").fileno()
            unsent += int.from_bytes(fcntl.ioctl(file, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
    return unsent


def _allow_reuse(listener: socket.socket, allowed: bool) -> None:
    # On Windows this option would let any other program take over the port.
    if sys.platform != "win32":
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, allowed)


def _bound(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        if host == "::":
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
        # Reuse lets a restart bind beside its old connections. It would also let a second server
        # bind to this port until `listen`, on some kernels even after it is switched off again.
        try:
            listener.bind((host, port))
        except OSError:
            _allow_reuse(listener, True)
            listener.bind((host, port))
            _allow_reuse(listener, False)
    except OSError:
        listener.close()
        raise
    return listener


def _has_ipv6() -> bool:
    try:
        _bound("::", 0).close()
    except OSError:
        return False
    return True


def bind(host: str, port: int) -> socket.socket:
    """Take the port, but do not listen yet: until a worker is up, callers are refused at once.

    The host `::` means every address of both families, or of IPv4 alone where there is no IPv6.
    """
    try:
        return _bound("0.0.0.0" if host == "::" and not _has_ipv6() else host, port)
    except OSError as error:
        raise ListenError(f"Cannot listen on {host}:{port}: {error}") from None


def listen(listener: socket.socket) -> None:
    """Listen here, since uvloop would pass over a failure to listen without a word."""
    _allow_reuse(listener, True)
    listener.listen(BACKLOG)
