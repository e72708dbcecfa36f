"""A receiver's epoch as the front end's tables, and the names of the signals that it chose."""

import math
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from ambifix.errors import ProblemError, brief, invalid
from ambifix.numerics.front_end import ATTRIBUTES, MEASUREMENT, SATELLITE, Receiver
from ambifix.numerics.observations import STEADY_SYSTEMS
from ambifix.numerics.ranges import LIGHT_M_S
from ambifix.runtime.memo import memoize
from ambifix.schema import LARGEST_MEASUREMENT, RoverEpoch

# For each system, the megahertz of each band of RINEX 3.
_BANDS = {
    "G": {1: 1575.42, 2: 1227.6, 5: 1176.45},
    "R": {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    "E": {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    "C": {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    "J": {1: 1575.42, 2: 1227.6, 5: 1176.45, 6: 1278.75},
}
_SYSTEMS = "".join(_BANDS)
_PASSED_OVER = "SI"  # SBAS and NavIC.
_CHANNEL_MHZ = {("R", 1): 0.5625, ("R", 2): 0.4375}
_ORBIT_RADII_M = 1.8e7, 5e7
_MEASURED = ("pseudorange", "phase", "cn0", "lock_s")


class Names(NamedTuple):
    """Those of a request to `track`, for the signals that the front end chose."""

    labels: tuple[str, ...]
    groups: tuple[str, ...]
    channels: tuple[int | None, ...]
    satellites: tuple[str, ...]


def is_geostationary(name: str) -> bool:
    """Some receivers track BeiDou's geostationary satellites half a cycle off the others."""
    return name[0] == "C" and not "C06" <= name <= "C58"


def name_satellite(number: int) -> str:
    return f"{_SYSTEMS[number // 100]}{number % 100:02}"


def read_receiver(epoch: RoverEpoch, field: str, channels: dict[str, int]) -> Receiver:
    """`channels` has GLONASS's frequency numbers, by satellite."""
    satellites: list[tuple[Any, ...]] = []
    signals: list[tuple[Any, ...]] = []
    seen = set()
    for place, satellite in enumerate(epoch["satellites"]):
        name = satellite["id"]
        own = satellite["signals"]
        x, y, z = satellite["position"]
        try:
            if name in seen:
                raise invalid("id", f"is {brief(name)}, which this receiver has twice.")
            seen.add(name)
            known = _identify(name, channels.get(name), *[signal["code"] for signal in own])
            if known is None:
                continue
            if not _ORBIT_RADII_M[0] < (radius := math.hypot(x, y, z)) < _ORBIT_RADII_M[1]:
                raise _refuse_orbit(name, radius)
        except ProblemError as refusal:
            detail = f"{field}.satellites[{place}].{refusal.detail}"
            raise ProblemError(refusal.code, f"{field}.satellites", detail) from None
        number, carriers = known
        first = len(signals)
        clock = satellite["clock_s"], name[0] in STEADY_SYSTEMS
        satellites.append((number, first, first + len(own), x, y, z, *clock))
        for (carrier, band, attribute, wavelength), signal in zip(carriers, own, strict=True):
            signals.append(
                (
                    carrier,
                    band,
                    attribute,
                    wavelength,
                    signal["pseudorange"] or math.nan,
                    # Such a phase may flip at any epoch, and gives fewer fixes than none does.
                    math.nan if signal["half_cycle"] else signal["phase"] or math.nan,
                    signal["cn0"],
                    signal["lock_s"],
                )
            )
    table = np.array(signals, MEASUREMENT)
    _check_sizes(table, field)
    return Receiver(epoch["time_s"], np.array(satellites, SATELLITE), table)


def read_channels(rover: RoverEpoch, base: RoverEpoch) -> dict[str, int]:
    """Either receiver may give a satellite's."""
    channels: dict[str, int] = {}
    for satellite in (*rover["satellites"], *base["satellites"]):
        name, channel = satellite["id"], satellite["channel"]
        if (
            channel is not None
            and name[:1] == "R"
            and channels.setdefault(name, channel) != channel
        ):
            complaint = (
                f"gives {brief(name)} the channel {channel}, but it also has {channels[name]}."
            )
            raise invalid("base.satellites", complaint)
    return channels


@memoize
def _identify(
    name: str, channel: int | None, *codes: str
) -> tuple[int, tuple[tuple[int, int, int, float], ...]] | None:
    """A satellite's number, and the first four fields of each MEASUREMENT, if it is used."""
    system, digits = name[:1], name[1:]
    is_named = len(digits) == 2 and digits.isascii() and digits.isdigit()
    if not is_named or system not in _SYSTEMS + _PASSED_OVER:
        complaint = f"is {brief(name)}. Give one of {', '.join(_SYSTEMS)} and two digits, like G07."
        raise invalid("id", complaint)
    if system in _PASSED_OVER:
        return None
    number = 100 * _SYSTEMS.index(system) + int(digits)
    family = len(_SYSTEMS) if is_geostationary(name) else _SYSTEMS.index(system)
    carriers = []
    for k, code in enumerate(codes):
        band, attribute = _read_code(system, code, f"signals[{k}].code")
        spacing = _CHANNEL_MHZ.get((system, band), 0.0)
        if spacing and channel is None:
            raise invalid(
                "channel", f"is missing. {name} needs its frequency number, from -7 to 6."
            )
        wavelength = LIGHT_M_S / 1e6 / (_BANDS[system][band] + spacing * (channel or 0))
        carriers.append((10 * number + band, 10 * family + band, attribute, wavelength))
        if carriers[-1] in carriers[:-1]:
            raise invalid(f"signals[{k}].code", f"is {code}, which {name} has twice.")
    return number, tuple(carriers)


def _read_code(system: str, code: str, field: str) -> tuple[int, int]:
    if system == "C" and code in ("1I", "1Q"):  # RINEX 3.02 counted B1I as band 1.
        code = f"2{code[1]}"
    bands = list(map(str, _BANDS[system]))
    if len(code) != 2 or code[0] not in bands or code[1] not in ascii_uppercase:
        complaint = (
            f"is {brief(code)}. Give a band and a capital letter as in RINEX 3, like 1C. The bands "
            f"of {system} are {', '.join(bands)}."
        )
        raise invalid(field, complaint)
    return int(code[0]), ascii_uppercase.index(code[1])


def _refuse_orbit(name: str, radius: float) -> ProblemError:
    complaint = (
        f"is {radius / 1000:,.0f} km from the Earth's centre. Give {name} in ECEF metres, or leave "
        "it out if it has no orbit."
    )
    return invalid("position", complaint)


def _check_sizes(table: Any, field: str) -> None:
    first = MEASUREMENT.names.index(_MEASURED[0])  # type: ignore[union-attr]
    words = table.view(np.float64).reshape(-1, MEASUREMENT.itemsize // 8)
    is_huge = np.abs(words[:, first : first + len(_MEASURED)]) > LARGEST_MEASUREMENT
    if is_huge.any():
        row, column = np.argwhere(is_huge)[0]
        name = name_satellite(table["carrier"][row] // 10)
        value = words[row, first + column]
        detail = f"{field}.satellites gives {name} a {_MEASURED[column]} of {value:g}."
        raise ProblemError("not_finite", f"{field}.satellites", f"{detail} Send null for a gap.")


@memoize
def name_signals(packed_keys: bytes, channels: tuple[tuple[str, int], ...]) -> Names:
    """From the keys of the front end's observations."""
    labels, groups, own_channels, satellites = [], [], [], []
    for key in np.frombuffer(packed_keys, np.int64).tolist():
        carrier, attributes = divmod(key, ATTRIBUTES**2)
        number, band = divmod(carrier, 10)
        name = name_satellite(number)
        satellites.append(name)
        labels.append(f"{name}:f{band}")
        groups.append(f"{name[0]}{'G' * is_geostationary(name)}:f{band}:{attributes}")
        own_channels.append(dict(channels)[name] if (name[0], band) in _CHANNEL_MHZ else None)
    return Names(
        tuple(labels), tuple(groups), tuple(own_channels), tuple(dict.fromkeys(satellites))
    )
