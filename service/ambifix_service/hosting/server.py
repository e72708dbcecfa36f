"""`ambifix serve`: compile once, bind, and run the workers."""

import contextlib
import dataclasses
import logging
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import uvicorn
from uvicorn.supervisors.multiprocess import Multiprocess

from ambifix_service.hosting.connection import Connection, Listening
from ambifix_service.hosting.cpus import usable_cpus
from ambifix_service.hosting.settings import SettingError, Settings
from ambifix_service.telemetry import logs

# Longer than a proxy's idle timeout, so that the proxy never reuses a connection as it closes.
_KEEP_ALIVE_S = 75
_COMPILE = "import ambifix; ambifix.warm_up()"


def serve(settings: Settings) -> None:
    cpus = usable_cpus()
    workers = settings.workers or cpus
    threads = settings.threads or max(cpus // workers, 1)
    settings = dataclasses.replace(settings, workers=workers, threads=threads)
    os.environ.update(settings.as_environment())
    logs.start(settings.log_level)
    # uvicorn raises the signal again once it has drained.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    config = Listening(
        f"{__name__}:worker_app",
        factory=True,
        http=Connection,
        ws="none",
        lifespan="on",
        workers=workers,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_lame_duck=settings.drain_s,
        timeout_graceful_shutdown=settings.max_time_limit_ms // 1000 + 5,
        timeout_worker_healthcheck=30,
    )
    with (
        _bind(settings) as listener,
        _shared_metrics(workers),
        contextlib.suppress(KeyboardInterrupt),
    ):
        _compile_if_needed()
        config.listener = listener
        host, port = listener.getsockname()[:2]
        url = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        logs.log(logging.INFO, "Starting", {"url": url, "workers": workers, "threads": threads})
        if workers == 1:
            uvicorn.Server(config).run([listener])
        else:
            _Supervisor(config, [listener]).run()


class _Supervisor(Multiprocess):
    def terminate_all(self) -> None:
        # While this copy stays open, the system queues connections that nobody will accept.
        self.sockets[0].close()
        super().terminate_all()


def _bind(settings: Settings) -> socket.socket:
    """Only a warm worker listens, so until then a caller is refused, not left waiting."""
    listener = socket.socket(socket.AF_INET6 if ":" in settings.host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((settings.host, settings.port))
    except OSError as error:
        listener.close()
        raise SettingError(f"Cannot listen on {settings.host}:{settings.port}: {error}") from None
    return listener


@contextlib.contextmanager
def _shared_metrics(workers: int) -> Iterator[None]:
    name = "PROMETHEUS_MULTIPROC_DIR"
    if workers == 1:
        os.environ.pop(name, None)
        yield
        return
    # A container has /dev/shm even when its root file system is read-only.
    parent = os.environ.get(name) or ("/dev/shm" if os.access("/dev/shm", os.W_OK) else None)
    with tempfile.TemporaryDirectory(prefix="ambifix-metrics-", dir=parent) as folder:
        os.environ[name] = folder
        yield


def _compile_if_needed() -> None:
    """In a process of its own, so that no worker keeps the compiler's memory."""
    from ambifix.runtime.cache import cache_folder
    from ambifix.runtime.jit import warm_marker

    if (marker := warm_marker()) is not None and marker.exists():
        return
    folder = cache_folder()
    if folder is None or not os.access(folder, os.W_OK):
        message = "Each worker is compiling the kernels, as AMBIFIX_CACHE_DIR cannot be written."
        logs.log(logging.WARNING, message)
        return
    message = "Compiling the kernels. This takes up to a minute, on the first start only."
    logs.log(logging.WARNING, message, {"cache": str(folder)})
    subprocess.run([sys.executable, "-P", "-c", _COMPILE], check=False)


def worker_app() -> Any:
    """Runs in each worker. The supervisor itself never loads the application."""
    from ambifix_service.api.app import create_app

    settings = Settings.from_environment()
    logs.start(settings.log_level)
    # A request waits this long, several times over, for a thread that is running Python code.
    sys.setswitchinterval(0.0002)
    if (parent := multiprocessing.parent_process()) is not None:
        threading.Thread(target=_stop_after, args=(parent,), daemon=True).start()
    return create_app(settings)


def _stop_after(parent: multiprocessing.process.BaseProcess) -> None:
    """A worker whose supervisor was killed would otherwise hold the port for ever."""
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
