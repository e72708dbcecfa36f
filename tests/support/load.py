"""The shipped load test and proxy, on loopback."""

import json
import subprocess
import sys
import time

from tests.support.corpus import PROJECT
from tests.support.server import Process, Server, free_port

DEPLOY = PROJECT / "deploy"


def write_epochs(path):
    path.write_bytes(subprocess.check_output([sys.executable, DEPLOY / "load/epochs.py"]))
    return path


def start_wrk(url, bodies, seconds, connections=16):
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s"]
    command = ["wrk", *options, "-s", DEPLOY / "load/epochs.lua", url, "--", bodies]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def tally(wrk):
    return json.loads(wrk.communicate()[0].splitlines()[-1])


def fail_over(bodies, pause):
    """Under load, kill one of two replicas and then restart both in turn. Returns wrk's tally."""
    port = free_port()
    with Server(drain_s=3) as one, Server(drain_s=3) as two:
        addresses = {"BIND": port, "REPLICA_1": one.port, "REPLICA_2": two.port}
        variables = {name: f"127.0.0.1:{number}" for name, number in addresses.items()}
        with Process(["haproxy", "-f", DEPLOY / "haproxy.cfg"], port, env=variables) as proxy:
            wrk = start_wrk(f"{proxy.url}/validate", bodies, seconds=600)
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
