"""What the command must know of the orbits, as RTKLIB reads them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import satellite_name
from ambifix_cli.positions.binding import as_seconds


class Orbits(NamedTuple):
    times: list[float]  # Of the broadcast ones.
    systems: set[str]  # The letters of those that have broadcast orbits,
    precise_systems: set[str]  # and of those in SP3 files.
    channels: dict[str, int]  # GLONASS's frequency numbers, by satellite.


def read_orbits(paths: Sequence[Path]) -> Orbits:
    nav = rtklib.nav_t()
    precise_systems = set()
    for path in paths:
        if path.suffix == ".nav":
            rtklib.readrnx(str(path), 0, "", rtklib.obs_t(), nav, rtklib.sta_t())
        elif path.suffix == ".sp3":
            lines = path.read_bytes().splitlines()
            precise_systems |= {
                line[1:2].decode().strip() or "G" for line in lines if line[:1] == b"P"
            }
    keplerian = [nav.eph[i] for i in range(nav.n)]
    glonass = [nav.geph[i] for i in range(nav.ng)]
    return Orbits(
        [as_seconds(each.toe) for each in (*keplerian, *glonass)],
        {satellite_name(each.sat)[0] for each in (*keplerian, *glonass)},
        precise_systems,
        {satellite_name(each.sat): each.frq for each in glonass},
    )
