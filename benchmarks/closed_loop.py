"""Inside RTKLIB-EX, on real observations: its own resolution in four settings, and ours."""

import math
import tempfile
import time
from collections import Counter
from statistics import mean

import pyrtklib5 as rtklib

import ambifix
from ambifix.engines.rtklib import Resolver
from ambifix_service.client import Client
from benchmarks.measure import duration, in_parallel, table
from tests.support import c_client, corpus
from tests.support.server import Server

FOLDER = corpus.SHARED / "corpus/observations"
RULES = ["continuous", "hold", "tuned", "eager", "ambifix"]


def scores(task):
    site, slips = task
    return dict(corpus.tool("closed_loop").score_all(FOLDER, RULES, f"{site}/", slips=slips))


def decisions(slips):
    tasks = [(folder.name, slips) for folder in sorted(FOLDER.iterdir())]
    runs = {name: counts for each in in_parallel(scores, tasks) for name, counts in each.items()}
    rows = [
        (f"`{name}`", f"{own['ambifix']['epochs']:,}", *(f"{own[r]['usable']:,}" for r in RULES))
        for name, own in runs.items()
    ]
    shares = [mean(own[r]["usable"] / own[r]["epochs"] for own in runs.values()) for r in RULES]
    rows.append(("Mean share", "", *(f"{share:.1%}" for share in shares)))
    totals = [sum((own[rule] for own in runs.values()), Counter()) for rule in RULES]
    for column in ("wrong", "off", "near", "misled", "refused"):
        rows.append((column.capitalize(), "", *(f"{total[column]:,}" for total in totals)))
    table("Usable epochs" + ", with unflagged slips" * slips, ["Run", "Epochs", *RULES], rows)


def adapters(library, client, url):
    """Each adapter on the same filter states: the seconds that it adds, and any difference."""
    tool, seconds, counts = corpus.tool("closed_loop"), Counter(), Counter()
    for folder in sorted(FOLDER.iterdir()):
        site, epochs, orbits, _ = tool.read_site(folder)
        for run in site["runs"].values():
            started = -math.inf
            for moment, observations in epochs:
                if moment - started >= run["restart_s"]:
                    rtk, started = tool.new_engine(site, run, "ambifix"), moment
                    resolvers = {"library": Resolver(), "service": Resolver(client.rover())}
                    for_c = Resolver()  # It only forms the requests.
                    handle = c_client.Handle(library, url)
                packed = rtklib.Arr1Dobsd_t(len(observations))
                for i, each in enumerate(observations):
                    packed[i] = each
                start = time.perf_counter()
                rtklib.rtkpos(rtk, packed[0], len(observations), orbits)
                seconds["rtkpos"] += time.perf_counter() - start
                handle.seconds, outcomes = 0.0, set()
                position = [rtk.x[i] for i in range(3)]
                if request := for_c.request(rtk):
                    result = handle.track(*c_client.as_residuals(request))[1]
                    for_c.apply(rtk, ambifix.track(**request))
                    seconds["c"] += handle.seconds
                    outcomes.add((bool(result.fixed), *result.values[: result.n_fixed]))
                for name, resolver in resolvers.items():
                    for i, value in enumerate(position):  # An adapter may have had it restart.
                        rtk.x[i] = value
                    start = time.perf_counter()
                    answer = resolver.resolve(rtk)
                    seconds[name] += time.perf_counter() - start
                    if answer:
                        outcomes.add((answer.estimate.status == "fixed", *answer.values))
                counts.update(epochs=1, differing=len(outcomes) > 1)
    return seconds, counts


def run():
    decisions(slips=False)
    decisions(slips=True)
    with Server() as server, Client(server.url) as client, tempfile.TemporaryDirectory() as folder:
        seconds, counts = adapters(c_client.build(folder), client, server.url)
    names = {
        "rtkpos": "`rtkpos()`, with its own resolution off",
        "library": "`Resolver`, in process",
        "service": "`Resolver`, through the service",
        "c": "`ambifix_track()`",
    }
    table(
        f"Mean time an epoch. The adapters differ at {counts['differing']} of {counts['epochs']:,}",
        ["Call", "Time", "Over `rtkpos()`"],
        (
            (text, duration(seconds[k] / counts["epochs"]), f"{seconds[k] / seconds['rtkpos']:.2f}")
            for k, text in names.items()
        ),
    )
