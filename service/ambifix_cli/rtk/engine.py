"""RTKLIB-EX's filter: its settings, and one run over a recording."""

import argparse
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyrtklib5 as rtklib

from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk.arguments import SYSTEM_LETTERS
from ambifix_cli.rtk.rinex import Recording

_SYSTEMS = [getattr(rtklib, f"SYS_{name}") for name in ("GPS", "GLO", "GAL", "QZS", "CMP", "IRN")]
_NEAR_THE_SURFACE_M = (6.3e6, 6.4e6)
# Over longer steps a velocity predicts nothing, and round-off makes the filter diverge.
_LONGEST_DYNAMIC_INTERVAL_S = 10.0


def as_array(values: Sequence[float]) -> Any:
    array = rtklib.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        array[i] = value
    return array


def settings(arguments: argparse.Namespace, recording: Recording) -> tuple[Any, Any]:
    """The options of the filter and of the output: RTKLIB's, then the file's, then the flags."""
    options, output = rtklib.prcopt_t(), rtklib.solopt_t()
    rtklib.resetsysopts()
    if arguments.config and not rtklib.loadopts(str(arguments.config), rtklib.sysopts[0]):
        raise FileError(f"{arguments.config} cannot be read.")
    rtklib.getsysopts(options, output, rtklib.filopt_t())
    if not arguments.config:
        options.bdsmodear, options.sateph = 1, int(recording.nav.ne > 0)
        options.dynamics = int(recording.interval_s() <= _LONGEST_DYNAMIC_INTERVAL_S)
    if letters := arguments.systems or ("" if arguments.config else "GREJC"):
        options.navsys = sum(_SYSTEMS[SYSTEM_LETTERS.index(letter)] for letter in set(letters))
    options.nf = arguments.frequencies or (min(options.nf, rtklib.NFREQ) if arguments.config else 3)
    if arguments.static:
        options.mode, options.dynamics = rtklib.PMODE_STATIC, 0
    if options.mode != rtklib.PMODE_MOVEB:
        for i, value in enumerate(_base_position(arguments, options, recording.base_header)):
            options.rb[i] = value
        options.refpos = rtklib.POSOPT_POS_XYZ
    output.outhead = 1
    return options, output


def _is_on_earth(position: Sequence[float]) -> bool:
    return _NEAR_THE_SURFACE_M[0] < math.hypot(*position) < _NEAR_THE_SURFACE_M[1]


def _base_position(arguments: argparse.Namespace, options: Any, header: Any) -> list[float]:
    if (given := arguments.base_position) is not None:
        if abs(given[0]) <= 90 and abs(given[1]) <= 360:
            position = rtklib.Arr1Ddouble(3)
            rtklib.pos2ecef(as_array([*map(math.radians, given[:2]), given[2]]), position)
            given = list(position)
        if not _is_on_earth(given):
            raise FileError("--base-position is not near the Earth's surface.")
        return list(given)
    configured = list(options.rb)  # Where none is set, it is that of latitude and longitude 0.
    if options.refpos <= rtklib.POSOPT_POS_XYZ and any(configured[1:]) and _is_on_earth(configured):
        return configured
    if not _is_on_earth(marker := list(header.pos)):
        raise FileError(
            f"The base's position is missing: the header of {arguments.base} has none. "
            "Give it with --base-position."
        )
    remark(
        "the base's position is that in its header, which may be metres off, and so is every "
        "position then. --base-position sets it."
    )
    place, offset = rtklib.Arr1Ddouble(3), rtklib.Arr1Ddouble(3)
    rtklib.ecef2pos(header.pos, place)
    rtklib.enu2ecef(place, getattr(header, "del"), offset)  # From the marker to the antenna.
    return [a + b for a, b in zip(marker, offset, strict=True)]


@contextmanager
def engine(options: Any, own_resolution: bool) -> Iterator[Any]:
    """A new filter. RTKLIB's own resolution is that of the `options`, or fix-and-hold if off."""
    rtk, mode, glonass = rtklib.rtk_t(), options.modear, options.glomodear
    if own_resolution:
        options.modear = mode or rtklib.ARMODE_FIXHOLD
    else:
        options.modear = options.glomodear = 0
    rtklib.rtkinit(rtk, options)  # It keeps a copy.
    options.modear, options.glomodear = mode, glonass
    try:
        yield rtk
    finally:
        rtklib.rtkfree(rtk)
