"""The shipped load test and proxy, on loopback."""

import json
import runpy
import subprocess
import sys
import time

import httpx
import numpy as np

from tests.support.corpus import PROJECT
from tests.support.server import ForkedServer, Process, free_port, metric

DEPLOY = PROJECT / "deploy"


def write_epochs(path, count=500):
    epoch, rng = runpy.run_path(DEPLOY / "load/epochs.py")["epoch"], np.random.default_rng(0)
    path.write_text("".join(json.dumps(epoch(rng)) + "\n" for _ in range(count)))
    return path


def start_wrk(url, bodies, seconds, connections=16, pause_ms=None):
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s"]
    command = ["wrk", *options, "-s", DEPLOY / "load/epochs.lua", url, "--", bodies]
    command += [str(pause_ms)] if pause_ms else []
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def in_bursts(url, bodies, rovers, seconds):
    """The tally of the shipped load test."""
    command = [sys.executable, DEPLOY / "load/bursts.py", url, bodies]
    command += [f"--rovers={rovers}", f"--seconds={seconds}"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)


def tally(wrk):
    return json.loads(wrk.communicate()[0].splitlines()[-1])


def proxy_for(one, two):
    addresses = {"BIND": free_port(), "REPLICA_1": one.port, "REPLICA_2": two.port}
    variables = {name: f"127.0.0.1:{number}" for name, number in addresses.items()}
    return Process(["haproxy", "-f", DEPLOY / "haproxy.cfg"], addresses["BIND"], env=variables)


def fail_over(bodies, pause, pause_ms=None):
    """Under load, kill one of two replicas and then restart both in turn. Returns wrk's tally."""
    with (
        ForkedServer(drain_s=2) as one,
        ForkedServer(drain_s=2) as two,
        proxy_for(one, two) as proxy,
    ):
        wrk = start_wrk(f"{proxy.url}/validate", bodies, seconds=600, pause_ms=pause_ms)
        try:
            time.sleep(pause)
            one.process.kill()
            for replica in (one, two, one):
                replica.stop()
                replica.start()
                time.sleep(pause)
        finally:
            wrk.send_signal(2)  # It reports on SIGINT.
        return tally(wrk)


def scale_out(bodies, seconds, pause_ms=None, **settings):
    """Add a third replica behind a balancer of connections, as a Kubernetes Service is.

    Returns its share of the requests in the second that follows `seconds`, and wrk's tally.
    """
    port, third = free_port(), ForkedServer(**settings)
    with ForkedServer(**settings) as one, ForkedServer(**settings) as two:
        lines = ["listen tcp", "mode tcp", f"bind 127.0.0.1:{port}", "balance roundrobin"]
        lines += [f"timeout {side} 30s" for side in ("connect", "client", "server")]
        lines += ["option redispatch 1", "default-server check inter 100ms rise 1 fall 1"]
        lines += [f"server s{each.port} 127.0.0.1:{each.port}" for each in (one, two, third)]
        (configuration := bodies.with_name("balancer.cfg")).write_text("\n".join(lines) + "\n")

        def served():
            texts = [httpx.get(f"{each.url}/metrics").text for each in (one, two, third)]
            return np.array(
                [metric(text, "ambifix_requests_total", route="/fix") for text in texts]
            )

        with Process(["haproxy", "-f", configuration], port) as balancer:
            wrk = start_wrk(f"{balancer.url}/fix", bodies, 600, connections=30, pause_ms=pause_ms)
            try:
                with third:
                    time.sleep(seconds)
                    before = served()
                    time.sleep(1)
                    counts = served() - before
                    wrk.send_signal(2)
                    return counts[2] / counts.sum(), tally(wrk)
            finally:
                wrk.kill()
