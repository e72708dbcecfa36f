"""The output file. RTKLIB formats its lines, and we add the protection level as a last column."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import write_solution
from ambifix_cli.positions.binding import as_array, geodetic_of
from ambifix_cli.positions.solving import Position
from ambifix_cli.readers.complaints import FileError

PROGRAM_LINE = b"% program   : ambifix"
_WRAPPERS = (".gz", ".bz2", ".z", ".zip", ".tar", ".tgz")


def default_path(source: Path, suffix: str) -> Path:
    """The source's name in the current folder, with its last true suffix replaced."""
    while source.suffix.lower() in _WRAPPERS:
        source = source.with_suffix("")
    return Path(source.with_suffix(suffix).name.replace("*", "").replace("?", ""))


def check_is_ours(path: Path) -> None:
    """A file whose name the user did not choose is replaced only if we wrote it."""
    try:
        with path.open("rb") as file:
            is_ours = file.readline().rstrip() == PROGRAM_LINE
    except FileNotFoundError:
        return
    except OSError:
        is_ours = False
    if not is_ours:
        raise FileError(f"{path} exists, and ambifix did not write it. Name the output with -o.")


def open_output(path: Path) -> BinaryIO:
    try:
        return path.open("wb")
    except OSError as error:
        raise FileError(f"{path} cannot be written: {error.strerror}.") from None


class Format:
    """`layout` is RTKLIB's `solopt_t`. Its routines write only to files, so they get `scratch`."""

    def __init__(self, layout: Any, scratch: Path) -> None:
        self._layout = layout
        self._scratch = scratch / "line.pos"
        self._is_nmea = layout.posf == rtklib.SOLF_NMEA
        separator = layout.sep[0] or " "
        self._separator = b"\t" if separator == "\\t" else separator.encode()

    def header(self, comments: Iterable[str], base: Sequence[float] | None) -> bytes:
        """A moving base has no position to give."""
        if self._is_nmea:
            return b""
        lines = [PROGRAM_LINE] if self._layout.outhead else []
        lines += [f"% {comment}".encode(errors="replace") for comment in comments]
        if base is not None:
            lines.append(b"% ref pos   : " + self._place(base))
        if self._layout.outhead or self._layout.outopt:
            lines.append(b"%")
        names = self._written(lambda file: rtklib.outsolhead(file, self._layout))
        return b"".join(line + b"\r\n" for line in lines) + self._with_column(names, b"level(m)")

    def line(self, solution: Any, position: Position | None, base: Sequence[float]) -> bytes:
        """`solution` is the engine's `sol_t`. Any `position` of ours is written into it."""
        level = math.inf
        if position is not None:
            estimate = position.estimate
            write_solution(solution, estimate, position.ratio, estimate.status == "fixed")
            level = estimate.protection_level or level
        origin = as_array(base)
        text = self._written(lambda file: rtklib.outsol(file, solution, origin, self._layout))
        return text if self._is_nmea else self._with_column(text, b"%8.4f" % level)

    def _with_column(self, text: bytes, column: bytes) -> bytes:
        return text and text.removesuffix(b"\r\n") + self._separator + column + b"\r\n"

    def _written(self, write: Callable[[Any], None]) -> bytes:
        write(rtklib.FileWrapper(str(self._scratch), "wb"))  # Letting go of it closes the file.
        return self._scratch.read_bytes()

    def _place(self, position: Sequence[float]) -> bytes:
        """In the form of the lines, since that is how RTKLIB reads it."""
        if self._layout.posf == rtklib.SOLF_XYZ:
            return self._separator.join(b"%14.4f" % value for value in position)
        latitude, longitude, height = geodetic_of(position)
        columns = []
        for degrees in (math.degrees(latitude), math.degrees(longitude)):
            if self._layout.degf:
                rtklib.deg2dms(degrees, parts := rtklib.Arr1Ddouble(3), 5)
                columns += [b"%4.0f" % parts[0], b"%02.0f" % parts[1], b"%08.5f" % parts[2]]
            else:
                columns.append(b"%14.9f" % degrees)
        return self._separator.join([*columns, b"%10.4f" % height])
