"""A back end for many rovers in one process: an RTKLIB-EX filter for each, and one client.

Usage: python examples/fleet_backend.py [URL] [ROVERS]
A real one takes its epochs from a caster. Here every rover replays the first epochs of the files
that cssrlib ships, by Rui Hirokawa and GSI Japan, one a second.
"""

import argparse
import asyncio
import time
from collections import Counter
from importlib.util import find_spec
from itertools import groupby, islice
from pathlib import Path

import httpx
import pyrtklib5 as rtklib

from ambifix.engines.rtklib import AsyncResolver
from ambifix_service.client import AsyncClient, ServiceError

DATA = Path(find_spec("cssrlib").origin).parent / "data"
BASE_POSITION = [-3959400.631, 3385704.533, 3667523.111]


def read_epochs(observations, nav):
    for receiver, name in ((1, "SEPT078M1.21O"), (2, "3034078M1.21O"), (0, "SEPT078M.21P")):
        rtklib.readrnx(str(DATA / name), receiver, "", observations, nav, rtklib.sta_t())
    rtklib.sortobs(observations)
    records = (observations.data[i] for i in range(observations.n))
    for _, group in groupby(records, lambda each: each.time.time):
        own = list(group)
        epoch = rtklib.Arr1Dobsd_t(len(own))
        for i, each in enumerate(own):
            epoch[i] = each
        yield epoch


def new_engine():
    rtk = rtklib.rtk_t()
    rtklib.rtkinit(rtk, rtklib.prcopt_default)
    rtk.opt.modear = rtk.opt.glomodear = rtklib.ARMODE_OFF
    for i, value in enumerate(BASE_POSITION):
        rtk.opt.rb[i] = value
    return rtk


async def serve_rover(resolver, epochs, nav, tally):
    rtk = new_engine()
    start = time.monotonic()
    for second, epoch in enumerate(epochs):
        await asyncio.sleep(start + second - time.monotonic())
        rtklib.rtkpos(rtk, epoch[0], len(epoch), nav)
        try:
            await resolver.resolve(rtk, nav)
        except (httpx.TransportError, ServiceError):
            tally["unanswered"] += 1  # rtk.sol still has RTKLIB's floats, which can go out.
        tally["fixed" if rtk.sol.stat == rtklib.SOLQ_FIX else "float"] += 1
    rtklib.rtkfree(rtk)


async def main(url, rovers, seconds, timeout_ms):
    observations = rtklib.obs_t()
    nav = rtklib.nav_t()
    epochs = list(islice(read_epochs(observations, nav), seconds))
    tally = Counter()
    async with AsyncClient(url) as client, asyncio.TaskGroup() as tasks:
        for number in range(rovers):
            resolver = AsyncResolver(client.rover(id=f"rover-{number}"), timeout_ms=timeout_ms)
            tasks.create_task(serve_rover(resolver, epochs, nav, tally))
    print(f"{tally['fixed']} fixed, {tally['float']} float, {tally['unanswered']} unanswered")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("url", nargs="?", default="http://127.0.0.1:8000")
    parser.add_argument("rovers", nargs="?", type=int, default=20)
    parser.add_argument("--seconds", type=int, default=10)
    parser.add_argument("--timeout-ms", type=float, default=500)
    asyncio.run(main(**vars(parser.parse_args())))
