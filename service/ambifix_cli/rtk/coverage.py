"""Whether the files fit each other, and what of them goes unused."""

from collections.abc import Collection, Sequence
from typing import Any

import pyrtklib5 as rtklib

from ambifix_cli.positions.binding import as_date
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk.orbits import Orbits
from ambifix_cli.rtk.rinex import Observations

SYSTEMS = {
    "G": ("GPS", rtklib.SYS_GPS),
    "R": ("GLONASS", rtklib.SYS_GLO),
    "E": ("Galileo", rtklib.SYS_GAL),
    "J": ("QZSS", rtklib.SYS_QZS),
    "C": ("BeiDou", rtklib.SYS_CMP),
    "I": ("NavIC", rtklib.SYS_IRN),
}
_BEIDOU_NAMES = {"1": "B1C", "2": "B1I", "5": "B2a", "6": "B3I", "7": "B2I", "8": "B2ab"}
Span = tuple[float, float]


def span_of(files: Sequence[Observations]) -> Span:
    return min(each.first_s for each in files), max(each.last_s for each in files)


def _words(span: Span) -> str:
    return f"{as_date(span[0])} to {as_date(span[1])}"


def check_times(rover: Span, base: Span, orbits: Orbits, longest_age_s: float) -> None:
    """`rover` is the part that is to be processed."""
    if not orbits.times:
        cause = "RTKLIB needs broadcast orbits beside SP3" if orbits.precise_systems else ""
        raise FileError(
            f"{cause or 'The orbits are missing'}. Name a RINEX navigation file after the base."
        )
    if base[0] > rover[1] + longest_age_s or base[1] < rover[0] - longest_age_s:
        raise FileError(
            f"The rover's observations ({_words(rover)}) and the base's ({_words(base)}) "
            "share no time."
        )
    reach = rtklib.MAXDTOE
    if not any(rover[0] - reach <= time <= rover[1] + reach for time in orbits.times):
        covered = _words((min(orbits.times), max(orbits.times)))
        raise FileError(f"The orbits ({covered}) do not cover the observations ({_words(rover)}).")


def name_what_was_dropped(
    rover: Sequence[Observations],
    base: Sequence[Observations],
    orbits: Orbits,
    options: Any,
    used_systems: Collection[str],
) -> None:
    """Of the systems that the settings ask for, and that the rover has."""
    rovers = set().union(*(each.bands for each in rover))
    bases = set().union(*(each.bands for each in base))
    for letter, (name, system) in SYSTEMS.items():
        own = {band for band in rovers if band[0] == letter}
        if not own or not options.navsys & system:
            continue
        if letter in used_systems:
            _name_dropped_bands(letter, {band[1] for band in own & bases}, options.nf)
        elif bases and not own & bases:
            remark(f"{name} was not used, since the base has none of its signals.")
        elif options.sateph == rtklib.EPHOPT_PREC and letter not in orbits.precise_systems:
            remark(f"{name} was not used, since the SP3 file has none of its satellites.")
        elif letter not in orbits.systems:
            remark(f"{name} was not used, since the navigation files have none of its orbits.")


def _name_dropped_bands(letter: str, digits: Collection[str], band_count: int) -> None:
    """Those that RTKLIB has no place for, while the system has fewer than were asked for."""
    name, system = SYSTEMS[letter]

    def is_dropped(digit: str) -> bool:
        codes = [rtklib.obs2code(digit + attribute) for attribute in "CIXP"]
        return bool(max(rtklib.code2idx(system, code) for code in codes) >= rtklib.NFREQ)

    dropped = sorted(filter(is_dropped, digits))
    for digit in dropped if len(digits) - len(dropped) < band_count else ():
        band = _BEIDOU_NAMES[digit] if letter == "C" else f"band {digit}"
        remark(f"{name}'s {band} was dropped, since pyrtklib5 is built for three other bands.")
