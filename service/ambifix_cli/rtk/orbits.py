"""The orbits, and where they put each satellite. RTKLIB does the reading and the computing."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import satellite_name
from ambifix.types import FloatArray, RecordArray
from ambifix_cli.positions.binding import as_seconds, as_time


class Orbits(NamedTuple):
    times: list[float]  # Of the broadcast ones.
    systems: set[str]  # The letters of those that have broadcast orbits,
    precise_systems: set[str]  # and of those in SP3 files.
    channels: dict[str, int]  # GLONASS's frequency numbers, by satellite.
    nav: Any  # RTKLIB's `nav_t`.


def read_orbits(paths: Sequence[Path]) -> Orbits:
    nav = rtklib.nav_t()
    precise_systems = set()
    for path in paths:
        if path.suffix == ".nav":
            rtklib.readrnx(str(path), 0, "", rtklib.obs_t(), nav, rtklib.sta_t())
        elif path.suffix == ".clk":
            rtklib.readrnxc(str(path), nav)
        elif path.suffix == ".sp3":
            rtklib.readsp3(str(path), nav, 0)
            lines = path.read_bytes().splitlines()
            precise_systems |= {
                line[1:2].decode("latin-1").strip() or "G" for line in lines if line[:1] == b"P"
            }
    rtklib.uniqnav(nav)
    keplerian = [nav.eph[i] for i in range(nav.n)]
    glonass = [nav.geph[i] for i in range(nav.ng)]
    return Orbits(
        [as_seconds(each.toe) for each in (*keplerian, *glonass)],
        {satellite_name(each.sat)[0] for each in (*keplerian, *glonass)},
        precise_systems,
        {satellite_name(each.sat): each.frq for each in glonass},
        nav,
    )


def pack(records: RecordArray) -> Any:
    """Each record's time and first pseudorange, as RTKLIB's `obsd_t`."""
    ranges = records["pseudorange"]
    firsts = ranges[np.arange(len(records)), np.argmax(ranges != 0, axis=1)]
    columns = records["second"], records["fraction"], records["satellite"], firsts
    packed = rtklib.Arr1Dobsd_t(len(records))
    time = rtklib.gtime_t()
    for i, row in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        each = packed[i]
        time.time, time.sec, each.sat, each.P[0] = row
        each.time = time
    return packed


def locate_satellites(
    orbits: Orbits, options: Any, records: RecordArray, time_s: float
) -> FloatArray:
    """For each record, where its satellite was when it sent the signal, and its clock in seconds.

    The ephemerides are those for `time_s`. A row is NaN if there is none, or if it is unhealthy.
    """
    n = len(records)
    if n == 0:
        return np.empty((0, 4))
    states, clocks, variances = (rtklib.Arr1Ddouble(size * n) for size in (6, 2, 1))
    health = rtklib.Arr1Dint(n)
    packed = pack(records)
    rtklib.satposs(
        as_time(time_s), packed[0], n, orbits.nav, options.sateph, states, clocks, variances, health
    )
    found: FloatArray = np.c_[np.reshape(list(states), (n, 6))[:, :3], list(clocks)[::2]]
    for i, satellite in enumerate(records["satellite"].tolist()):
        if found[i, 0] == 0 or rtklib.satexclude(satellite, variances[i], health[i], options):
            found[i] = np.nan
    return found
