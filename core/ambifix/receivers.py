"""A receiver's epoch as the front end's tables, and the names of the signals that it chose."""

import math
from itertools import chain
from operator import itemgetter
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from ambifix.errors import ProblemError, brief, invalid
from ambifix.numerics.front_end import ATTRIBUTES, MEASUREMENT, SATELLITE, Receiver, fill_receiver
from ambifix.numerics.observations import STEADY_SYSTEMS
from ambifix.numerics.ranges import LIGHT_M_S
from ambifix.runtime.memo import memoize
from ambifix.schema import LARGEST_MEASUREMENT, RoverEpoch, Signal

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
_MEASURED = ("pseudorange", "phase", "cn0", "lock_s", "half_cycle")
_MEASURED_OF = itemgetter(*_MEASURED)
_CODE_OF = itemgetter("code")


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
    names, packed_satellites, packed_signals = [], [], []
    numbers: list[float] = []
    signals: list[Signal] = []
    for place, satellite in enumerate(epoch["satellites"]):
        name, own = satellite["id"], satellite["signals"]
        try:
            known = _identify(name, channels.get(name), *map(_CODE_OF, own))
        except ProblemError as refusal:
            detail = f"{field}.satellites[{place}].{refusal.detail}"
            raise ProblemError(refusal.code, f"{field}.satellites", detail) from None
        if known is not None:
            names.append(name)
            packed_satellites.append(known[0])
            packed_signals.append(known[1])
            numbers += satellite["position"]
            numbers.append(satellite["clock_s"])
            signals += own
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise invalid(f"{field}.satellites", f"has {twice} twice.")

    receiver = Receiver(
        epoch["time_s"],
        np.frombuffer(bytearray().join(packed_satellites), SATELLITE),
        np.frombuffer(bytearray().join(packed_signals), MEASUREMENT),
    )
    measured = np.fromiter(chain.from_iterable(map(_MEASURED_OF, signals)), np.float64)
    place, column = fill_receiver(receiver, np.array(numbers), measured, LARGEST_MEASUREMENT)
    if place >= 0:
        raise _refuse(receiver, f"{field}.satellites", place, column)
    return receiver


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
def _identify(name: str, channel: int | None, *codes: str) -> tuple[bytes, bytes] | None:
    """A SATELLITE and its MEASUREMENT records with only their names, if the satellite is used."""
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
    satellite = np.zeros(1, SATELLITE)
    satellite[["number", "end", "has_steady_clock"]] = number, len(codes), system in STEADY_SYSTEMS
    signals = np.zeros(len(codes), MEASUREMENT)
    signals[["carrier", "band", "attribute", "wavelength"]][:] = carriers
    return satellite.tobytes(), signals.tobytes()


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


def _refuse(receiver: Receiver, field: str, place: int, column: int) -> ProblemError:
    """From what `fill_receiver` has found."""
    if column < 0:
        satellite = receiver.satellites[place]
        radius = math.hypot(satellite["x"], satellite["y"], satellite["z"])
        complaint = (
            f"has {name_satellite(satellite['number'])} {radius / 1000:,.0f} km from the Earth's "
            "centre. Give its position in ECEF metres, or leave it out if it has no orbit."
        )
        return invalid(field, complaint)
    name = name_satellite(receiver.signals["carrier"][place] // 10)
    detail = f"{field} gives {name} a {_MEASURED[column]} beyond ±{LARGEST_MEASUREMENT:g}."
    return ProblemError("not_finite", field, f"{detail} Send null for a gap.")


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
