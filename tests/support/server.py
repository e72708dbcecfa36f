"""Real processes on loopback, for tests and benchmarks."""

import contextlib
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

COMMAND = str(Path(sys.executable).with_name("ambifix"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Process:
    """Started on entry, once `path` answers, and ended on exit."""

    def __init__(self, command, port, path="/readyz", env=None):
        self.command, self.port, self.path = command, port, path
        self.url = f"http://127.0.0.1:{port}"
        self.env = os.environ | (env or {})

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()

    def launch(self):
        with self._log.open("ab") as log:
            return subprocess.Popen(self.command, stdout=log, stderr=log, env=self.env)

    def start(self):
        self.process = self.launch()
        deadline = time.monotonic() + 300
        with httpx.Client() as http:
            while time.monotonic() < deadline and self.process.poll() is None:
                try:
                    if http.get(self.url + self.path).status_code == 200:
                        return
                except httpx.TransportError:
                    pass
                time.sleep(0.03)
        raise RuntimeError(f"{self.command} did not start:\n{self.output()}")

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(90)
        finally:
            self.process.kill()

    @contextlib.contextmanager
    def signalled(self, at_start, at_end):
        os.kill(self.process.pid, at_start)
        try:
            yield
        finally:
            os.kill(self.process.pid, at_end)

    def output(self):
        return self._log.read_text()


class Server(Process):
    """`ambifix serve`, with settings as keywords."""

    def __init__(self, *, command=(COMMAND,), env=None, **settings):
        settings = {"port": free_port(), "workers": 1, **settings}
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
        super().__init__([*command, "serve", *flags], settings["port"], env=env)


class _Fork(multiprocessing.get_context("forkserver").Process):
    """With the methods of `subprocess.Popen` that the tests use."""

    def run(self):
        from tests.support.forked import serve

        serve(*self._args)

    def poll(self):
        return self.exitcode

    def wait(self, seconds):
        self.join(seconds)
        return self.exitcode


class ForkedServer(Server):
    """The same, from a process that has loaded the kernels already. That saves two seconds."""

    def __init__(self, *, open_files=None, **settings):
        super().__init__(**settings)
        self._open_files = open_files

    def launch(self):
        multiprocessing.set_forkserver_preload(["tests.support.forked"])
        arguments = self.command[self.command.index("serve") :]
        process = _Fork(args=(arguments, dict(self.env), self._log, self._open_files))
        self._log.touch()
        process.start()
        return process


def metric(text, name, **labels):
    """The sum of the samples that have these labels."""
    wanted = [f'{label}="{value}"' for label, value in labels.items()]
    lines = [line for line in text.splitlines() if line.startswith(name + "{")]
    return sum(float(line.split()[-1]) for line in lines if all(each in line for each in wanted))


def eventually(condition, seconds=30):
    """Wait for something that another process does. The bound is only there to end a failure."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.02)
    return result
