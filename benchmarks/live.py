"""`ambifix live` on recorded streams, in real time and on loopback."""

import contextlib
import gzip
import json
import os
import statistics
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import ambifix
from benchmarks.measure import duration, table
from examples import demo
from tests.support import corpus
from tests.support.gateway import Feed, Gateway, recorded_epochs, score_drive, str2str_caster
from tests.support.load import proxy_for
from tests.support.server import Server, eventually

FLEETS = (100, 200, 300)
FLEET_S, LONG_RUN_S = 40, 600
MIB = 2**20


def play(epochs_by_feed, before_epoch=lambda k: None):
    """One epoch a second, the bases first. Returns when the last byte of each was sent."""
    start, sent = time.monotonic() + 0.5, []
    for k, epochs in enumerate(zip(*epochs_by_feed.values(), strict=True)):
        time.sleep(max(start + k - 0.4 - time.monotonic(), 0))
        before_epoch(k)
        time.sleep(max(start + k - time.monotonic(), 0))
        for feed, data in zip(epochs_by_feed, epochs, strict=True):
            feed.send(data)
        sent.append(time.monotonic())
    time.sleep(3)
    return sent


def delays_of(gateway, sent):
    first_s = min(line["time_s"] for line in gateway.lines)
    pairs = zip(gateway.lines, gateway.times, strict=True)
    return [moment - sent[round(line["time_s"] - first_s)] for line, moment in pairs]


# One rover on the drive, through each trouble.


def drive(url=None, *, is_cast=False, outage=(), other_base=(), before_epoch=None):
    """The first base is silent at the epochs of `outage`. The other sends those of `other_base`."""
    with contextlib.ExitStack() as stack:
        base, other, rover = (stack.enter_context(Feed()) for _ in range(3))
        epochs = {
            base: [e * (k not in outage) for k, e in enumerate(recorded_epochs("base"))],
            other: [e * (k in other_base) for k, e in enumerate(recorded_epochs("other-base"))],
            rover: recorded_epochs("rover"),
        }
        feeds = [base, rover, other][: 2 + bool(other_base)]
        sources = [stack.enter_context(str2str_caster(f)) if is_cast else f.source for f in feeds]
        flags = [
            flag + source
            for flag, source in zip(("--base=a=", "--rover=r=", "--base=b="), sources, strict=False)
        ]
        gateway = stack.enter_context(Gateway(*flags, *[f"--url={url}"] * bool(url)))
        gateway.wait_until_live(*feeds)
        return gateway, play(epochs, lambda k: before_epoch and before_epoch(k, base, rover))


def reconnect(k, base, rover):
    if k % 60 == 30:
        rover.drop()


def cut_the_base(k, base, rover):
    base.is_open = not 100 <= k < 145
    if k == 100:
        base.drop()


def with_a_killed_replica(**more):
    with Server() as one, Server() as two, proxy_for(one, two) as proxy:
        return drive(proxy.url, before_epoch=lambda k, *_: k == 100 and one.process.kill(), **more)


def with_an_outage_of_the_service():
    """Also returns the time from the service's return to the next fix."""
    back = []
    with Server() as server:

        def restart():
            server.process.kill()
            time.sleep(10)
            server.start()
            back.append(time.monotonic())

        outage = threading.Thread(target=restart)
        gateway, _ = drive(server.url, before_epoch=lambda k, *_: k == 100 and outage.start())
    pairs = zip(gateway.lines, gateway.times, strict=True)
    # The service answers a moment before its probe is seen to.
    first = min(at for line, at in pairs if line["status"] == "fixed" and at > back[0] - 1)
    return gateway, max(first - back[0], 0)


def score_row(name, lines, delays=None):
    epochs, usable, off = score_drive(lines)
    delay = duration(statistics.median(delays)) if delays else ""
    return name, len(lines), f"{usable / epochs:.1%}", off, delay


def by_the_library():
    epochs = corpus.observed_runs(corpus.SHARED / "corpus/observations/drive")["drive/gej-2f"]
    rover = ambifix.Rover()
    return [vars(rover.rtk(**request)) for request, _, _ in epochs]


def troubles():
    """They all run at once, since each takes six minutes and little of the processor."""
    rows = [score_row("`ambifix.rtk` on the RINEX files", by_the_library())]
    with Server() as server, ThreadPoolExecutor(16) as pool:
        trials = {"TCP, solving in the gateway": pool.submit(drive)}
        for way, is_cast in (("TCP", False), ("NTRIP", True)):
            changes = {
                "": {},
                ", the rover reconnects each minute": {"before_epoch": reconnect},
                ", a base outage of 45 s": {
                    "before_epoch": None if is_cast else cut_the_base,
                    "outage": range(100, 145),
                },
                ", a change of base": {"outage": range(180, 360), "other_base": range(170, 360)},
            }
            for name, own in changes.items():
                trials[way + name] = pool.submit(drive, server.url, is_cast=is_cast, **own)
                time.sleep(2.1)  # So that their epochs do not coincide.
            trials[f"{way}, a killed replica"] = pool.submit(with_a_killed_replica, is_cast=is_cast)
        outage = pool.submit(with_an_outage_of_the_service)
        for name, trial in trials.items():
            gateway, sent = trial.result()
            rows.append(score_row(name, gateway.lines, delays_of(gateway, sent)))
        gateway, resumed_s = outage.result()
    table("The drive", ["Streams", "Lines", "Usable", "Fixed and off", "Median delay"], rows)
    print(f"\nAfter an outage of the service, fixes resumed in {duration(resumed_s)}.")


# Many rovers. The gateway has one processor, and the service and the streams have the others.


def load(count, base_epochs, rover_epochs):
    first, *others = sorted(os.sched_getaffinity(0))
    with contextlib.ExitStack() as stack:
        os.sched_setaffinity(0, others or {first})
        stack.callback(os.sched_setaffinity, 0, {first, *others})
        server, base, rovers = (stack.enter_context(each) for each in (Server(), Feed(), Feed()))
        flags = ["--base", base.source, "--url", server.url]
        flags += [f"--rover={k}={rovers.source}" for k in range(count)]
        gateway = stack.enter_context(Gateway(*flags, prefix=["taskset", "-c", str(first)]))
        eventually(lambda: base.clients and len(rovers.clients) == count)
        process = psutil.Process(gateway.process.pid)
        samples = []

        def sample(k):
            samples.append((sum(process.cpu_times()[:2]), process.memory_info().rss / MIB))

        sent = play({base: base_epochs, rovers: rover_epochs}, sample)
    cpu, memory = np.transpose(samples)
    warnings = Counter(each["code"] for line in gateway.lines for each in line["warnings"])
    solved = len(gateway.lines) - warnings["gateway_behind"] - warnings["service_unavailable"]
    delays = np.percentile(delays_of(gateway, sent), [50, 99])
    cells = f"{solved:,} of {count * len(sent):,}", f"{np.diff(cpu).mean():.0%}"
    return (count, *cells, *map(duration, delays), f"{memory[-1]:.0f} MiB"), memory


def a_walk():
    """The drive is too short, so these are the walk's RINEX files as RTCM 3."""
    site = corpus.SHARED / "corpus/observations/shanghai"
    position = json.loads((site / "site.json").read_text())["base_position"]
    with tempfile.TemporaryDirectory() as folder:
        files = base, rover, orbits = [
            Path(folder, n) for n in ("base.obs", "rover.obs", "orbits.nav")
        ]
        for path in files:
            path.write_bytes(gzip.decompress((site / f"{path.name}.gz").read_bytes()))
        return (
            demo.as_rtcm(base, position=position, orbits=orbits)[:LONG_RUN_S],
            demo.as_rtcm(rover, orbits=orbits)[1 : LONG_RUN_S + 1],  # It starts a second earlier.
        )


HEADING = ["Rovers", "Epochs solved", "Of one core", "Median delay", "99%", "Memory"]


def fleets():
    epochs = [recorded_epochs(name)[:FLEET_S] for name in ("base", "rover")]
    table("A fleet at 1 Hz", HEADING, (load(count, *epochs)[0] for count in (1, *FLEETS)))


def ten_minutes():
    row, memory = load(FLEETS[0], *a_walk())
    table("Ten minutes", HEADING, [row])
    print("\nIn MiB, at each minute's end:", *memory[59::60].round(1))


def run():
    troubles()
    fleets()
    ten_minutes()
