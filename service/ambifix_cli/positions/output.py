"""The output file. RTKLIB formats its lines, and we add the protection level as a last column."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyrtklib5 as rtklib

from ambifix.engines.rtklib_state import Arrays
from ambifix_cli.positions import nmea
from ambifix_cli.positions.binding import as_array, as_time, geodetic_of
from ambifix_cli.positions.rows import Row
from ambifix_cli.readers.complaints import FileError, printable

PROGRAM_LINE = b"% program   : ambifix"
_WRAPPERS = (".gz", ".bz2", ".z", ".zip", ".tar", ".tgz")
# A .pos line cannot leave its sigmas out, and zeros would claim perfection.
_UNKNOWN_COVARIANCE = 99.0**2 * np.eye(3)
_LARGEST_RATIO = 999.9  # As RTKLIB writes it.
# RTKLIB keeps a 3×3 covariance as xx, yy, zz, xy, yz, zx.
_PACKED = (0, 1, 2, 0, 1, 2), (0, 1, 2, 1, 2, 0)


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


@contextmanager
def open_geoid(layout: Any, files: Any) -> Iterator[None]:
    """As in RTKLIB, it serves geodetic heights and NMEA. Both arguments are RTKLIB's options."""
    if layout.geoid and (layout.height or layout.posf == rtklib.SOLF_NMEA):
        if not files.geoid[0]:
            raise FileError("out-geoid names a model, but file-geoidfile is not set.")
        if not rtklib.opengeoid(layout.geoid, files.geoid[0]):
            raise FileError(f"file-geoidfile is {files.geoid[0]}, which cannot be read.")
    try:
        yield
    finally:
        rtklib.closegeoid()


class Format:
    """`layout` is RTKLIB's `solopt_t`. Its routines write only to files, so they get `scratch`."""

    def __init__(self, layout: Any, scratch: Path) -> None:
        self._layout = layout
        self._nmea_interval_s = self._layout.nmeaintv[0]
        self._solution = Arrays(rtklib.sol_t())
        self._scratch = scratch / "line.pos"
        self._is_nmea = layout.posf == rtklib.SOLF_NMEA
        separator = layout.sep[0] or " "
        self._separator = b"\t" if separator == "\\t" else separator.encode()

    def header(self, comments: Iterable[str], base: Sequence[float] | None) -> bytes:
        """A moving base has no position to give."""
        if self._is_nmea:
            return b""
        lines = [PROGRAM_LINE] if self._layout.outhead else []
        lines += [f"% {printable(comment)}".encode() for comment in comments]
        if base is not None:
            lines.append(b"% ref pos   : " + self._place(base))
        if self._layout.outhead or self._layout.outopt:
            lines.append(b"%")
        names = self._written(lambda file: rtklib.outsolhead(file, self._layout))
        return b"".join(line + b"\r\n" for line in lines) + self._with_column(names, b"level(m)")

    def describe(self, options: Any) -> list[str]:
        """RTKLIB's comments on its `prcopt_t`, but for those on its own filter and resolution."""
        text = self._written(lambda file: rtklib.outprcopt(file, options)).decode(errors="replace")
        lines = [line[1:].strip() for line in text.splitlines()]
        return [line for line in lines if not line.startswith(("amb ", "val ", "dynamics"))]

    def line(self, row: Row) -> bytes:
        """It is empty for a row that the settings leave out."""
        covariance = _UNKNOWN_COVARIANCE if row.covariance is None else row.covariance
        if self._is_nmea:
            is_too_poor = 0 < self._layout.maxsolstd < math.sqrt(covariance.diagonal().max())
            return nmea.sentences_of(row) if self._is_due(row.time_s) and not is_too_poor else b""
        arrays = self._solution
        solution = arrays.struct
        solution.time = as_time(row.time_s)
        solution.stat = row.quality
        solution.ns = row.count_satellites(":f1")
        solution.age = row.age_s or 0.0
        solution.ratio = min(row.ratio or 0.0, _LARGEST_RATIO)
        velocity = np.zeros(3) if row.velocity is None else row.velocity
        for i, value in enumerate([*row.position, *velocity]):
            arrays.rr[i] = value
        for i, value in enumerate(covariance[_PACKED]):
            arrays.qr[i] = value
            arrays.qv[i] = _UNKNOWN_COVARIANCE[_PACKED][i] if row.velocity is None else 0.0
        origin = as_array(row.base.tolist())
        text = self._written(lambda file: rtklib.outsol(file, solution, origin, self._layout))
        return self._with_column(text, b"%8.4f" % (row.level or math.inf))

    def line_of_no_position(self, time_s: float) -> bytes:
        return (
            nmea.sentences_of_no_position(time_s) if self._is_nmea and self._is_due(time_s) else b""
        )

    def _is_due(self, time_s: float) -> bool:
        no_bound = rtklib.gtime_t()
        return self._nmea_interval_s >= 0 and bool(
            rtklib.screent(as_time(time_s), no_bound, no_bound, self._nmea_interval_s)
        )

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
