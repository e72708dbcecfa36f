"""Observations and orbits, read by RTKLIB from files that may be compressed."""

import bisect
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import hatanaka
import numpy as np
import pyrtklib5 as rtklib

from ambifix_cli.readers.complaints import FileError, remark

_ROVER, _BASE = 1, 2
# RTKLIB takes observations that are this close, in seconds, for one epoch.
_SAME_EPOCH_S = 0.025


def _seconds(time: Any) -> float:
    return float(time.time + time.sec)


def _contents(path: Path) -> bytes:
    try:
        with warnings.catch_warnings(record=True) as caught:
            plain: bytes = hatanaka.decompress(path.read_bytes())
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror or error}.") from None
    except (ValueError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise FileError(f"{path} is no RINEX or SP3 file, or is damaged: {error}") from None
    for each in caught:
        remark(f"{path}: {each.message}")
    return plain.removeprefix(b"\xef\xbb\xbf")


class Recording:
    """A rover's and a base's observations, and the orbits."""

    def __init__(self, rover: Path, base: Path, orbits: Sequence[Path]) -> None:
        if not orbits:
            raise FileError("The orbits are missing. Name a RINEX navigation file after the base.")
        self.nav, self.base_header = rtklib.nav_t(), rtklib.sta_t()
        self._observations = rtklib.obs_t()
        self._read(rover, _ROVER, rtklib.sta_t())
        self._read(base, _BASE, self.base_header)
        for path in orbits:
            self._read(path, 0, rtklib.sta_t())
        rtklib.sortobs(self._observations)
        rtklib.uniqnav(self.nav)

        self._epochs: dict[int, list[list[Any]]] = {_ROVER: [], _BASE: []}
        self._times: dict[int, list[float]] = {_ROVER: [], _BASE: []}
        for each in self._observations.data[0 : self._observations.n]:
            time, times = _seconds(each.time), self._times[each.rcv]
            if not times or time - times[-1] > _SAME_EPOCH_S:
                times.append(time)
                self._epochs[each.rcv].append([])
            self._epochs[each.rcv][-1].append(each)
        self._check_times()

    def _orbit_count(self) -> int:
        return int(self.nav.n + self.nav.ng + self.nav.ne)

    def _read(self, path: Path, receiver: int, header: Any) -> None:
        contents = _contents(path)
        observations = self._observations if receiver else rtklib.obs_t()
        before = observations.n if receiver else self._orbit_count()
        is_precise = contents.startswith(b"#")
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder, "file.sp3" if is_precise else "file.rnx")  # RTKLIB goes by it.
            plain.write_bytes(contents)
            if is_precise:
                rtklib.readsp3(str(plain), self.nav, 0)
            else:
                rtklib.readrnx(str(plain), receiver, "", observations, self.nav, header)
        if (observations.n if receiver else self._orbit_count()) == before:
            wanted = "RINEX observations" if receiver else "orbits"
            raise FileError(f"{path} holds no {wanted}. The order is ROVER BASE ORBITS.")

    def _check_times(self) -> None:
        rover, base = self._times[_ROVER], self._times[_BASE]
        if base[0] > rover[-1] + _SAME_EPOCH_S or base[-1] < rover[0] - 30:
            raise FileError(
                f"The rover's observations ({_span(rover)}) and the base's ({_span(base)}) "
                "share no time."
            )
        nav = self.nav
        orbits = [_seconds(nav.eph[i].toe) for i in range(nav.n)]
        orbits += [_seconds(nav.geph[i].toe) for i in range(nav.ng)]
        orbits += [_seconds(nav.peph[i].time) for i in range(nav.ne)]
        if not any(rover[0] - rtklib.MAXDTOE <= t <= rover[-1] + rtklib.MAXDTOE for t in orbits):
            raise FileError(
                f"The orbits ({_span(sorted(orbits))}) do not cover the observations "
                f"({_span(rover)})."
            )

    def interval_s(self) -> float:
        """The usual time between the rover's epochs."""
        return float(np.median(np.diff(self._times[_ROVER]))) if len(self) > 1 else 0.0

    def __len__(self) -> int:
        return len(self._times[_ROVER])

    def __iter__(self) -> Iterator[tuple[float, Any]]:
        """Each of the rover's epochs with the base's latest, as the array that `rtkpos` takes."""
        for time, own in zip(self._times[_ROVER], self._epochs[_ROVER], strict=True):
            latest = bisect.bisect(self._times[_BASE], time + _SAME_EPOCH_S) - 1
            base = self._epochs[_BASE][latest] if latest >= 0 else []
            both = own[: rtklib.MAXOBS] + base[: rtklib.MAXOBS]
            packed = rtklib.Arr1Dobsd_t(len(both))
            for i, each in enumerate(both):
                packed[i] = each
            yield time, packed


def _span(times: Sequence[float]) -> str:
    first, last = (np.datetime64(int(time), "s") for time in (times[0], times[-1]))
    return f"{first} to {last}"
