"""Taking in the connections that wait while a worker is busy.

uvloop accepts one connection in each turn of the event loop. Under overload the rest would wait in
the system's backlog, where they can be neither served nor refused, and probes would wait with them.
"""

import asyncio
import socket
from collections.abc import Callable

_INTERVAL_S, _MOST_AT_ONCE = 0.05, 512


async def clear_backlog(listener: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> None:
    """Until the listener is closed."""
    loop, adopting = asyncio.get_running_loop(), set[asyncio.Task[object]]()
    while listener.fileno() >= 0:
        for _ in range(_MOST_AT_ONCE):
            try:
                connection = listener.accept()[0]
            except OSError:  # Nobody is waiting, or there is no room for them.
                break
            task = loop.create_task(loop.connect_accepted_socket(protocol, connection))
            adopting.add(task)
            task.add_done_callback(adopting.discard)
        await asyncio.sleep(_INTERVAL_S)
