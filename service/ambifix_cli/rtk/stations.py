"""Where the base is at each time, and whether its own codes agree."""

import argparse
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyrtklib5 as rtklib

from ambifix.types import FloatArray
from ambifix_cli.positions.binding import (
    as_array,
    as_date,
    base_position_of,
    geodetic_of,
    is_on_earth,
    local_axes,
)
from ambifix_cli.positions.fitting import Fit, less_medians
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk.orbits import Orbits, locate_satellites, pack
from ambifix_cli.rtk.ranges import Antenna, clocks_of, compute_residuals, position_from_codes
from ambifix_cli.rtk.receivers import SAME_EPOCH_S, Receiver
from ambifix_cli.rtk.rinex import Observations

# A header's position may be a receiver's own solution, which is good to about this many metres.
_HEADER_ERROR_M = 10.0
_NEGLIGIBLE_M = 0.002
_RECEIVERS = (("rover", "ant1"), ("base", "ant2"))
# χ² with three degrees of freedom exceeds this once in a million. The codes' errors last, so many
# epochs prove no more than one does, and the test takes their median.
_CONTRADICTED = 30.7
_DATUM_M = 2.0  # National datums lie about this far from that of the orbits.
_SAMPLED_EPOCHS = 25
# The phases settle whether an antenna moved if one answer fits them this many times better.
_CLEARLY_BETTER = 3.0
_STEP_AWAY_S = 3 * SAME_EPOCH_S


class Site(NamedTuple):
    """The base's marker is here from `start_s` to `end_s`. No site holds a time of doubt."""

    start_s: float
    end_s: float
    position: FloatArray
    is_approximate: bool = False  # Whether it comes from a header of RINEX.


class Base(NamedTuple):
    receiver: Receiver
    antenna: Antenna
    orbits: Orbits
    options: Any  # RTKLIB's `prcopt_t`.


def _offset_of(files: Sequence[Observations]) -> list[float]:
    return files[-1].offsets[-1] if files[-1].offsets else [0.0, 0.0, 0.0]


def is_configured(options: Any) -> bool:
    """Where no position is set, it is that of latitude and longitude 0."""
    return bool(options.refpos <= rtklib.POSOPT_POS_XYZ and any(list(options.rb)[1:]))


def station_settings(
    arguments: argparse.Namespace,
    options: Any,
    rover: Sequence[Observations],
    base: Sequence[Observations],
) -> dict[str, str]:
    """The settings that the flags, or the lack of a position, put in the place of the user's."""
    settings: dict[str, str] = {}
    for k, ((name, prefix), files) in enumerate(zip(_RECEIVERS, (rover, base), strict=True)):
        if (height := getattr(arguments, f"{name}_height")) is not None:
            settings[f"{prefix}-antdelu"] = repr(height)
            if options.anttype[k, 0] == "*":  # That would bring the header's height back.
                settings[f"{prefix}-anttype"] = files[-1].antenna
    if options.mode == rtklib.PMODE_MOVEB:
        if arguments.base_position is not None:
            remark("--base-position is not used, since the base moves.")
        return settings
    if arguments.base_position is not None:
        return settings | settings_for(base_position_of(arguments.base_position))
    if is_configured(options):
        if not is_on_earth(list(options.rb)):
            raise FileError("ant2-pos1 to ant2-pos3 are not near the Earth's surface.")
        return settings
    if options.refpos in (rtklib.POSOPT_SINGLE, rtklib.POSOPT_FILE):
        return settings
    return _settings_for_a_stated_position(settings, options, base)


def settings_for(position: Sequence[float]) -> dict[str, str]:
    coordinates = {f"ant2-pos{i}": repr(float(value)) for i, value in enumerate(position, 1)}
    return {"ant2-postype": "xyz", **coordinates}


def _settings_for_a_stated_position(
    settings: dict[str, str], options: Any, base: Sequence[Observations]
) -> dict[str, str]:
    has_offset = "ant2-antdelu" in settings or any(options.antdel[1, i] for i in range(3))
    offset = None
    if base[-1].rtcm_log is not None:
        # Messages 1005 and 1006 give the antenna's own position, whatever its height.
        if has_offset:
            remark("the base's height is not added, since RTCM gives its antenna's position.")
        if options.anttype[1, 0] == "*":
            settings["ant2-anttype"] = base[-1].antenna
        offset = [0.0] * 3
    elif options.refpos != rtklib.POSOPT_RINEX and not has_offset:
        # The choice of the header is ours, so its position is taken with its antenna's offset.
        offset = _offset_of(base)
    if offset is not None:
        settings |= {f"ant2-antdel{axis}": repr(x) for axis, x in zip("enu", offset, strict=True)}
    return settings | {"ant2-postype": "rinexhead"}


def say_heights(options: Any, rover: Sequence[Observations], base: Sequence[Observations]) -> None:
    for k, ((name, prefix), files) in enumerate(zip(_RECEIVERS, (rover, base), strict=True)):
        stated = _offset_of(files)[2]
        applied = stated if options.anttype[k, 0] == "*" else options.antdel[k, 2]
        if abs(applied) > _NEGLIGIBLE_M:
            differs = stated and abs(stated - applied) > _NEGLIGIBLE_M
            note = f" Its header has {stated:.3f} m." if differs else ""
            remark(f"the {name}'s antenna is taken as {applied:.3f} m above its marker.{note}")
        elif abs(stated) > _NEGLIGIBLE_M and not (name == "base" and files[-1].rtcm_log):
            remark(
                f"the {name}'s header has an antenna height of {stated:.3f} m, which was not "
                f"added, so the {name}'s position is taken as its antenna's. For the marker's, "
                f"give --{name}-height={stated:g}, or {prefix}-anttype=* in a .conf file."
            )


def find_sites(base: Base, stations_file: str, rover: Sequence[Observations]) -> list[Site]:
    """The base's positions in time order, from the source that the settings name."""
    _check_one_offset(base.receiver.files)
    stated = _stated_sites(base)
    if base.options.refpos == rtklib.POSOPT_RINEX:
        sites = _followed(stated, base)
    else:
        _check_stands_still(stated, base)
        sites = [Site(-math.inf, math.inf, _given_position(base, stations_file))]
    for site in sites:
        _check_against_codes(site, base, rover)
    if stated and (distance := math.dist(sites[0].position, stated[0].position)) > _HEADER_ERROR_M:
        remark(
            f"warning: the base's position is {distance:,.0f} m from that in its file, and every "
            f"position shares its error. {_advice_on(sites[0].position, rover)}"
        )
    return sites


def _check_one_offset(files: Sequence[Observations]) -> None:
    offsets = [offset for each in files if each.rtcm_log is None for offset in each.offsets]
    change = max((math.dist(offsets[0], each) for each in offsets), default=0.0)
    if change > _NEGLIGIBLE_M:
        raise FileError(
            f"The base moves: its antenna's offset changes by {change:,.3f} m. Split the "
            "observations there, and process each part by itself."
        )


def _stated_sites(base: Base) -> list[Site]:
    """A message of RTCM speaks for the epoch before it, and a record of RINEX for those after."""
    sites = [
        Site(time + _STEP_AWAY_S, time, np.array(position))
        for time, *position in base.receiver.stations.tolist()
    ]
    for file in base.receiver.files:
        positions = [] if file.rtcm_log else file.positions
        ends = [start - _STEP_AWAY_S for start, _ in positions[1:]] + [file.last_s]
        for k, ((start, position), end) in enumerate(zip(positions, ends, strict=False)):
            sites.append(Site(start, end, np.array(position), is_approximate=k == 0))
    merged: list[Site] = []
    for site in sorted(sites, key=lambda site: site.start_s):
        if merged and math.dist(merged[-1].position, site.position) <= _NEGLIGIBLE_M:
            merged[-1] = merged[-1]._replace(end_s=site.end_s)
        elif is_on_earth(site.position.tolist()):
            merged.append(site)
    if merged:
        merged[0] = merged[0]._replace(start_s=-math.inf)
        merged[-1] = merged[-1]._replace(end_s=math.inf)
    return merged


def _followed(stated: list[Site], base: Base) -> list[Site]:
    if not stated:
        raise FileError(
            f"The base's position is missing: {base.receiver.files[-1].name} has none. "
            "Give it with --base-position."
        )
    if stated[0].is_approximate:
        remark(
            "the base's position is that in its header, which may be metres off, and so is every "
            "position then. --base-position sets it."
        )
    sites = stated[:1]
    for before, site in pairwise(stated):
        if site.is_approximate and _has_moved(before, site, base) is False:
            sites[-1] = sites[-1]._replace(end_s=site.end_s)
        else:
            sites.append(site)
    if len(sites) > 1:
        remark(
            f"the base has {len(sites):,} positions, and the run follows it. {_change(*sites[:2])}"
        )
    return sites


def _check_stands_still(stated: list[Site], base: Base) -> None:
    """Two headers may differ a little though the antenna did not move."""
    for before, site in pairwise(stated):
        is_near = math.dist(before.position, site.position) <= _HEADER_ERROR_M
        if not (site.is_approximate and is_near) or _has_moved(before, site, base):
            raise FileError(
                f"The base moves. {_change(before, site)} One position cannot hold for both "
                "parts. Give none, so that the run follows the base, or split the base's file."
            )


def _change(before: Site, after: Site) -> str:
    distance = math.dist(before.position, after.position)
    return f"Its position changes by {distance:,.3f} m at {as_date(after.start_s)}."


def _has_moved(before: Site, after: Site, base: Base) -> bool | None:
    """Whether the phases step as the stated position does. None if they cannot tell."""
    earlier = base.receiver.epochs(end_s=before.end_s)
    later = base.receiver.epochs(start_s=after.start_s)
    if not (len(earlier) and len(later)):
        return None
    pair = [
        base.receiver.signals.take(rows) for rows in (earlier.rows(len(earlier) - 1), later.rows(0))
    ]
    _, *common = np.intersect1d(*(each.records["satellite"] for each in pair), return_indices=True)
    first, second = (each.take(rows) for each, rows in zip(pair, common, strict=True))
    old, new = (
        compute_residuals(
            each,
            locate_satellites(base.orbits, base.options, each.records, after.start_s),
            before.position,
            base.antenna,
        )
        for each in (first, second)
    )
    rows, bands = np.nonzero(np.isfinite(new.phases - old.phases))
    if len(set(rows.tolist())) < 5:
        return None
    steps = (new.phases - old.phases)[rows, bands]
    stated = -new.directions[rows] @ (after.position - before.position)
    clocks = clocks_of(second, rows, bands)
    if_still, if_moved = (
        np.median(np.abs(less_medians(x, clocks))) for x in (steps, steps - stated)
    )
    if max(if_still, if_moved) < _CLEARLY_BETTER * min(if_still, if_moved):
        return None
    return bool(if_moved < if_still)


def _given_position(base: Base, stations_file: str) -> FloatArray:
    if base.options.refpos == rtklib.POSOPT_SINGLE:
        remark("the base's position is its own mean solution, so every position is metres off.")
        return _mean_solution(base)
    if base.options.refpos != rtklib.POSOPT_FILE:
        return np.array(list(base.options.rb))
    marker = base.receiver.files[-1].marker
    position = rtklib.Arr1Ddouble(3)
    if not rtklib.getstapos(stations_file, marker, position):
        raise FileError(f"file-staposfile has no position for the base's marker, {marker}.")
    return np.array(list(position))


def _mean_solution(base: Base) -> FloatArray:
    """That of RTKLIB, so that its users get the coordinates that they are used to."""
    epochs = base.receiver.epochs()
    solution, status, message = (
        rtklib.sol_t(),
        rtklib.Arr1Dssat_t(rtklib.MAXSAT),
        rtklib.Arr1Dchar(128),
    )
    found = []
    for epoch in range(len(epochs)):
        records = base.receiver.signals.records[epochs.rows(epoch)][: rtklib.MAXOBS]
        packed, angles = pack(records), rtklib.Arr1Ddouble(2 * len(records))
        for i, record in enumerate(records):
            packed[i].code[0], packed[i].SNR[0] = record["code"][0], record["cn0"][0]
        arguments = base.orbits.nav, base.options, solution, angles, status[0], message
        if rtklib.pntpos(packed[0], len(records), *arguments):
            found.append(list(solution.rr)[:3])
    if not found:
        raise FileError("The base's codes give no position. Give it with --base-position.")
    mean: FloatArray = np.mean(found, axis=0)
    return mean


def _code_solutions(site: Site, base: Base) -> list[Fit]:
    epochs = base.receiver.epochs(site.start_s, site.end_s)
    fits = []
    for epoch in range(0, len(epochs), max(len(epochs) // _SAMPLED_EPOCHS, 1) | 1):
        signals = base.receiver.signals.take(epochs.rows(epoch))
        time_s = epochs.times[epoch]
        satellites = locate_satellites(base.orbits, base.options, signals.records, time_s)
        fits.append(position_from_codes(signals, satellites, site.position, base.antenna))
    return [fit for fit in fits if fit is not None]


def _is_contradicted(position: FloatArray, fits: Sequence[Fit]) -> bool:
    squares = []
    for fit in fits:
        offset = fit.values - position
        squares.append(offset @ np.linalg.solve(fit.covariance + _DATUM_M**2 * np.eye(3), offset))
    return bool(squares and np.median(squares) > _CONTRADICTED)


def _check_against_codes(site: Site, base: Base, rover: Sequence[Observations]) -> None:
    """A height above the sea is no contradiction. Some networks state theirs so."""
    fits = _code_solutions(site, base)
    if not _is_contradicted(site.position, fits):
        return
    geoid_m = rtklib.geoidh(as_array(geodetic_of(site.position.tolist())))
    up = local_axes(site.position.tolist())[2]
    if not _is_contradicted(site.position + geoid_m * up, fits):
        remark(
            f"warning: the base's height seems to be above the sea, and so then is every height. "
            f"For heights above the ellipsoid, add {geoid_m:.0f} m to it."
        )
        return
    place = np.median([fit.values for fit in fits], axis=0)
    latitude, longitude, height = geodetic_of(place.tolist())
    raise FileError(
        f"The base's position is {math.dist(place, site.position):,.0f} m from where its own codes "
        f"put it. That is {math.degrees(latitude):.5f},{math.degrees(longitude):.5f},{height:.0f}, "
        f"or {place[0]:.0f},{place[1]:.0f},{place[2]:.0f} in ECEF, to within a few metres. "
        f"{_advice_on(site.position, rover)} --base-position sets it."
    )


def _advice_on(position: FloatArray, rover: Sequence[Observations]) -> str:
    if any(math.dist(position, stated) < _HEADER_ERROR_M for _, stated in rover[0].positions[:1]):
        return "It fits the rover's header, so the files may be in the wrong order."
    return "Check it, and that its height is above the ellipsoid, not above the sea."
