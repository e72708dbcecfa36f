"""`ambifix serve`: bind, and run the workers."""

import contextlib
import gc
import ipaddress
import logging
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from functools import partial
from typing import Any

import uvicorn
from uvicorn.config import STARTUP_FAILURE

from ambifix.runtime.cpus import usable_cpus
from ambifix_service.hosting import sockets
from ambifix_service.hosting.accepting import Acceptor
from ambifix_service.hosting.settings import Settings
from ambifix_service.hosting.uvicorn_internals import Connection, run_workers
from ambifix_service.telemetry import logs

_OPEN_TO_ALL = (
    "The service listens beyond loopback and has no keys, so anyone who can reach it may use it. "
    "Set AMBIFIX_API_KEYS."
)


class _Listening(uvicorn.Config):
    """The configuration, and with it the socket, that each worker gets."""

    listener: socket.socket
    policy: float

    def load(self) -> None:
        """A worker that cannot start says so by its exit status, and is then not started again."""
        try:
            super().load()
            sockets.listen(self.listener)
            self.acceptor = Acceptor(self.listener)
        except Exception:
            logging.exception("The worker failed to start.")
            logs.flush()
            sys.exit(STARTUP_FAILURE)


def serve(settings: Settings) -> int:
    """Serve until told to stop, and return the exit status."""
    sockets.raise_open_file_limit()
    cpus = usable_cpus()
    workers = settings.workers or (1 if sys.platform == "win32" else cpus)
    threads = settings.threads or max(cpus // workers, 1)
    settings = settings.model_copy(update={"workers": workers, "threads": threads})
    os.environ.update(settings.as_environment())
    logs.start(settings.log_level)
    # uvicorn raises the signal again once it has drained.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    config = _Listening(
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
        timeout_keep_alive=settings.keep_alive_s,
        limit_connection_max_age=settings.max_connection_age_s or None,
        backlog=sockets.BACKLOG,
        timeout_lame_duck=settings.drain_s,
        timeout_graceful_shutdown=settings.max_time_limit_ms // 1000 + 5,
        timeout_worker_healthcheck=30,
    )
    with (
        sockets.bind(settings.host, settings.port) as listener,
        _shared_metrics(workers),
        contextlib.suppress(KeyboardInterrupt),
    ):
        config.listener, config.policy = listener, settings.read_timeout_s
        host, port = listener.getsockname()[:2]
        url = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        sizes = {"workers": workers, "threads": threads, "open_files": sockets.open_file_limit()}
        logs.log(logging.INFO, "Starting", {"url": url, **sizes})
        warn_if_open(host, settings)
        if workers == 1:
            uvicorn.Server(config).run([listener])
        elif not run_workers(config, listener):
            return STARTUP_FAILURE
    return 0


def warn_if_open(address: str, settings: Settings) -> None:
    if not settings.list_keys() and not ipaddress.ip_address(address.partition("%")[0]).is_loopback:
        logs.log(logging.WARNING, _OPEN_TO_ALL)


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


def worker_app() -> Any:
    """Make a worker's application. The supervisor itself never loads it."""
    settings = Settings.from_environment()
    logs.start(settings.log_level)  # First, so that a failed import is logged.
    from ambifix.runtime.compiling import keep_quiet
    from ambifix.warming import is_cached
    from ambifix_service.work.kernels import KERNELS

    keep_quiet()  # The log says so instead.
    from_cache, loading = is_cached(), KERNELS.start()
    from ambifix_service.app import create_app

    # A request waits this long, several times over, for a thread that is running Python code.
    sys.setswitchinterval(0.0002)
    if (parent := multiprocessing.parent_process()) is not None:
        threading.Thread(target=_stop_after, args=(parent,), daemon=True).start()
    # Only this variable can set up OpenTelemetry here. Without it, FastAPI would look for a
    # provider at every request, in vain.
    traced = "FASTAPI_OTEL_AUTO_CONFIGURE" in os.environ
    app = create_app(settings, telemetry=dict.fromkeys(("tracing", "metrics", "logs"), traced))
    if from_cache:  # That takes seconds, for which callers are better off with another replica.
        loading.join()
    gc.freeze()  # Else each full collection would walk all of Numba's objects, for 100 ms.
    gc.set_threshold(200_000)  # A burst's requests hold this many objects, and none is garbage.
    for each in (signal.SIGTERM, signal.SIGINT):
        signal.signal(each, partial(_start_draining, app, signal.getsignal(each)))
    return app


def _start_draining(app: Any, uvicorns_handler: Any, *arguments: Any) -> None:
    app.state.draining = True
    uvicorns_handler(*arguments)


def _stop_after(parent: multiprocessing.process.BaseProcess) -> None:
    """Stop once the supervisor has died. The worker would otherwise hold the port for ever."""
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
