"""The user's files, unpacked, converted and sorted by kind, in a folder that RTKLIB can read.

Our own names keep RTKLIB from taking a character of the user's for a wildcard or a keyword.
"""

import glob
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk import rinex
from ambifix_cli.rtk.archives import unpacked
from ambifix_cli.rtk.child import Child
from ambifix_cli.rtk.orbits import read_orbits
from ambifix_cli.rtk.raw import raw_format_of
from ambifix_cli.rtk.rinex import Observations

_ORDER = "The order is ROVER BASE ORBITS."


def _kind_of(data: bytes) -> str | None:
    """It is the suffix by which RTKLIB knows such a file, or the format of a raw log."""
    if b"RINEX VERSION / TYPE" in data[:90]:
        return {b"O": "obs", b"C": "clk"}.get(data[20:21], "nav")
    if data[:1] == b"#" and data[2:3] in b"PV":
        return "sp3"
    return "bia" if data.startswith(b"%=BIA") else raw_format_of(data)


class Folder:
    """`near` is a time close to that of the observations, if the user has given one."""

    def __init__(self, path: Path, near: float | None = None) -> None:
        self.rover: list[Observations] = []
        self.base: list[Observations] = []
        self.orbits: list[Path] = []  # With any clocks and biases.
        self.sources: list[Path] = []
        self._path = path
        self._near = near
        self._numbers = itertools.count()
        self._rtcm_logs: list[tuple[str, bytes, list[Observations]]] = []

    def add_all(self, rover: Path, base: Path, others: list[Path]) -> None:
        further: list[Observations] = []
        self._add(rover, self.rover)
        self._add(base, self.base)
        for path in others:
            self._add(path, further)
        for name, data, own in self._rtcm_logs:
            self._convert(name, data, "RTCM3", own)
        for path, own in ((rover, self.rover), (base, self.base)):
            if not own:
                raise FileError(f"{path} holds no RINEX observations, and no raw log. {_ORDER}")
        for each in further:
            self._receiver_of(each).append(each)

    def add_orbits(self, path: Path) -> None:
        self._add(path, [])

    def inputs(self) -> list[str]:
        """For `postpos`. It takes the files that one pattern matches for one receiver's."""
        for receiver, files in (("rover", self.rover), ("base", self.base)):
            for number, each in enumerate(sorted(files, key=lambda each: each.first_s)):
                if not (link := self._path / f"{receiver}-{number:04}.obs").exists():
                    link.hardlink_to(each.path)
        patterns = [self._path / "rover-*.obs", self._path / "base-*.obs"]
        return [str(path) for path in (*patterns, *self.orbits)]

    def _receiver_of(self, further: Observations) -> list[Observations]:
        """A receiver's files have one marker, one position, and no time in common."""

        def continues(files: list[Observations]) -> bool:
            ours, theirs = (
                [place for _, place in each.positions[:1]] for each in (further, files[0])
            )
            is_alike = further.marker == files[0].marker and (
                bool(further.marker) or ours == theirs
            )
            return is_alike and all(
                further.first_s >= each.last_s or further.last_s <= each.first_s for each in files
            )

        fitting = [files for files in (self.rover, self.base) if continues(files)]
        if len(fitting) != 1:
            raise FileError(
                f"{further.name} holds no orbits, and does not clearly continue the rover's or the "
                f"base's file. {_ORDER} For several files, give a pattern such as 'base-*.obs'."
            )
        return fitting[0]

    def _add(self, pattern: Path, observations: list[Observations]) -> None:
        members = list(self._members_of(pattern))
        for name, data in members:
            kind = _kind_of(data)
            if kind == "RTCM3":  # The other files will tell its week.
                self._rtcm_logs.append((name, data, observations))
            elif kind == "UBX":
                self._convert(name, data, kind, observations)
            elif kind is not None:
                self._store(name, data, kind, observations)
            elif len(members) == 1:
                raise FileError(f"{name} is no RINEX, SP3, UBX or RTCM 3 file, or is damaged.")
            else:
                remark(f"{name} is not used, since it is of no kind that we read.")

    def _members_of(self, pattern: Path) -> Iterator[tuple[str, bytes]]:
        matches = [] if pattern.exists() else sorted(glob.glob(str(pattern)))
        for path in map(Path, matches or [str(pattern)]):
            try:
                data = path.read_bytes()
            except OSError as error:
                raise FileError(f"{path} cannot be read: {error.strerror}.") from None
            self.sources.append(path)
            for name, plain in unpacked(str(path), data):
                is_rinex = _kind_of(plain) in ("obs", "nav")
                yield from (
                    (name, part) for part in (rinex.split_joined(plain) if is_rinex else [plain])
                )

    def _new_path(self, suffix: str) -> Path:
        return self._path / f"{next(self._numbers)}.{suffix}"

    def _store(self, name: str, data: bytes, kind: str, observations: list[Observations]) -> None:
        path = self._new_path(kind)
        if kind == "obs":
            data = rinex.in_gps_time(data)
            observations.append(rinex.describe(path, name, data))
        else:
            self.orbits.append(path)
        path.write_bytes(rinex.readable_orbits(data) if kind == "nav" else data)

    def _convert(self, name: str, data: bytes, kind: str, observations: list[Observations]) -> None:
        log, *outputs = (self._new_path(suffix) for suffix in ("log", "obs", "nav"))
        log.write_bytes(data)
        near = self._time_of_the_others(name) if kind == "RTCM3" else time.time()
        channels = read_orbits(self.orbits).channels if kind == "RTCM3" else {}
        with Child("convert", kind, *map(str, (log, *outputs)), near, channels) as child:
            child.finish()
        converted: list[Observations] = []
        for path in outputs:
            if path.exists():
                self._store(name, path.read_bytes(), path.suffix[1:], converted)
        observations += [
            each._replace(rtcm_log=log if kind == "RTCM3" else None) for each in converted
        ]

    def _time_of_the_others(self, name: str) -> float:
        times = [each.first_s for each in (*self.rover, *self.base)]
        times = times or ([self._near] if self._near else read_orbits(self.orbits).times)
        if not times:
            raise FileError(f"{name} is RTCM 3, which has no date. Give the day with --start.")
        return sorted(times)[len(times) // 2]
