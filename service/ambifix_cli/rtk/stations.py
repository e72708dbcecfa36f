"""Where the base is, and how high each antenna stands. RTKLIB applies what is chosen here."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

import pyrtklib5 as rtklib

from ambifix_cli.positions.binding import base_position_of, is_on_earth
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk.rinex import Observations

# A header's position may be a receiver's own solution, which is good to about this many metres.
_HEADER_ERROR_M = 10.0
_NEGLIGIBLE_M = 0.002
_RECEIVERS = (("rover", "ant1"), ("base", "ant2"))


def _offset_of(files: Sequence[Observations]) -> list[float]:
    return files[-1].offsets[-1] if files[-1].offsets else [0.0, 0.0, 0.0]


def check_base_stands_still(base: Sequence[Observations]) -> None:
    """RTKLIB would take one position for the whole run."""
    offsets = [offset for each in base for offset in each.offsets]
    _refuse_a_change("its antenna's offset", offsets, _NEGLIGIBLE_M)
    for each in base:
        _refuse_a_change(f"its position in {each.name}", _known(each.positions), _NEGLIGIBLE_M)
    # Each file's header may have a solution of its own.
    firsts = [position for each in base for position in _known(each.positions)[:1]]
    _refuse_a_change("its position from file to file", firsts, _HEADER_ERROR_M)


def _known(positions: list[list[float]]) -> list[list[float]]:
    return [each for each in positions if is_on_earth(each)]


def _refuse_a_change(what: str, values: list[list[float]], allowed: float) -> None:
    change = max((math.dist(values[0], each) for each in values), default=0.0)
    if change > allowed:
        raise FileError(
            f"The base moves: {what} changes by {change:,.3f} m. Split the observations there, "
            "and process each part by itself."
        )


def station_settings(
    arguments: argparse.Namespace,
    options: Any,
    rover: Sequence[Observations],
    base: Sequence[Observations],
) -> dict[str, str]:
    """The settings that the flags, or the lack of a position, put in the place of the user's."""
    settings: dict[str, str] = {}
    if options.mode != rtklib.PMODE_MOVEB:
        settings |= _base_settings(arguments, options, base)
    elif arguments.base_position is not None:
        remark("--base-position is not used, since the base moves.")
    for k, ((name, prefix), files) in enumerate(zip(_RECEIVERS, (rover, base), strict=True)):
        if (height := getattr(arguments, f"{name}_height")) is not None:
            settings[f"{prefix}-antdelu"] = repr(height)
            if options.anttype[k, 0] == "*":  # That would bring the header's height back.
                settings[f"{prefix}-anttype"] = files[-1].antenna
    return settings


def _base_settings(
    arguments: argparse.Namespace, options: Any, base: Sequence[Observations]
) -> dict[str, str]:
    if arguments.base_position is not None:
        position = base_position_of(arguments.base_position)
        coordinates = {f"ant2-pos{i}": repr(value) for i, value in enumerate(position, 1)}
        return {"ant2-postype": "xyz", **coordinates}
    configured = list(options.rb)  # Where none is set, it is that of latitude and longitude 0.
    if options.refpos <= rtklib.POSOPT_POS_XYZ and any(configured[1:]):
        if not is_on_earth(configured):
            raise FileError("ant2-pos1 to ant2-pos3 are not near the Earth's surface.")
        return {}
    if options.refpos == rtklib.POSOPT_SINGLE:
        remark("the base's position is its own mean solution, so every position is metres off.")
    if options.refpos in (rtklib.POSOPT_SINGLE, rtklib.POSOPT_FILE):
        return {}
    if not _known(base[-1].positions):
        raise FileError(
            f"The base's position is missing: the header of {base[-1].name} has none. "
            "Give it with --base-position."
        )
    remark(
        "the base's position is that in its header, which may be metres off, and so is every "
        "position then. --base-position sets it."
    )
    settings = {"ant2-postype": "rinexhead"}
    if options.refpos != rtklib.POSOPT_RINEX and not any(options.antdel[1, i] for i in range(3)):
        # The choice of the header is ours, so its position is taken with its antenna's offset.
        offsets = zip("enu", _offset_of(base), strict=True)
        settings |= {f"ant2-antdel{axis}": repr(value) for axis, value in offsets}
    return settings


def say_heights(options: Any, rover: Sequence[Observations], base: Sequence[Observations]) -> None:
    for k, ((name, prefix), files) in enumerate(zip(_RECEIVERS, (rover, base), strict=True)):
        stated = _offset_of(files)[2]
        applied = stated if options.anttype[k, 0] == "*" else options.antdel[k, 2]
        if abs(applied) > _NEGLIGIBLE_M:
            differs = stated and abs(stated - applied) > _NEGLIGIBLE_M
            note = f" Its header has {stated:.3f} m." if differs else ""
            remark(f"the {name}'s antenna is taken as {applied:.3f} m above its marker.{note}")
        elif abs(stated) > _NEGLIGIBLE_M:
            remark(
                f"the {name}'s header has an antenna height of {stated:.3f} m, which was not "
                f"added, so the {name}'s position is taken as its antenna's. For the marker's, "
                f"give --{name}-height={stated:g}, or {prefix}-anttype=* in a .conf file."
            )


def compare_with_header(
    position: Sequence[float], rover: Sequence[Observations], base: Sequence[Observations]
) -> None:
    def distance_to(files: Sequence[Observations]) -> float:
        stated = _known(files[0].positions)
        return math.dist(position, stated[0]) if stated else math.nan

    if (distance := distance_to(base)) > _HEADER_ERROR_M:
        causes = "Check it, and that its height is above the ellipsoid, not above the sea."
        if distance_to(rover) < _HEADER_ERROR_M:
            causes = "It fits the rover's header, so the files may be in the wrong order."
        remark(
            f"warning: the base's position is {distance:,.0f} m from that in its header, and every "
            f"position shares its error. {causes}"
        )
