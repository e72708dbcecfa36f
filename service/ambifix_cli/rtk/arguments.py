"""The command's flags. They can be shown without the extra that running it needs."""

import argparse
import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

SYSTEM_LETTERS = "GREJCI"


def _coordinates(text: str) -> list[float]:
    try:
        numbers = [float(item) for item in text.replace(",", " ").split()]
    except ValueError:
        numbers = []
    if len(numbers) != 3 or not all(map(math.isfinite, numbers)):
        raise argparse.ArgumentTypeError("it takes three numbers, separated by commas")
    return numbers


def _systems(text: str) -> str:
    letters = text.upper().replace(",", "")
    if not letters or not set(letters) <= set(SYSTEM_LETTERS):
        raise argparse.ArgumentTypeError(f"it takes RINEX's letters, from {SYSTEM_LETTERS}")
    return letters


def _moment(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text.replace("/", "-"))
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is not None:
        raise argparse.ArgumentTypeError("it takes GPS time, as in 2021-09-22T06:30:00")
    return moment.replace(tzinfo=UTC).timestamp()


def _height(text: str) -> float:
    try:
        height = float(text)
    except ValueError:
        height = math.nan
    if not abs(height) < 1000:
        raise argparse.ArgumentTypeError("it takes a height in metres, such as 1.8")
    return height


def add_shared_flags(parser: argparse.ArgumentParser, default_base: str) -> None:
    """Those that `ambifix track` has too."""
    parser.epilog = (
        "Exit status: 0 some epochs are fixed, 1 none is, 2 bad input, 3 the service at --url "
        "could not answer."
    )
    add = parser.add_argument
    add(
        "--base-position",
        type=_coordinates,
        metavar="A,B,C",
        help="That of the base's antenna: ECEF in metres, or latitude and longitude in degrees and "
        "ellipsoidal height. Write it with =, as in --base-position=-33.9,151.2,40. "
        + default_base,
    )
    add("--combined", action="store_true", help="Filter forward and backward.")
    add("--static", action="store_true", default=None, help="The rover does not move.")
    add(
        "--alert-limit",
        type=float,
        metavar="METRES",
        help="The largest protection level of a position that is called fixed. Default: 0.3.",
    )
    add("--failure-rate", type=float, metavar="P", help="Of wrong integers. Default: 0.001.")
    add("--url", help="Ask this service, with the key in AMBIFIX_API_KEY.")


def add_rtk_command(commands: Any) -> None:
    summary = "Position a rover from its files and a base's, with RTKLIB-EX."
    parser = commands.add_parser(
        "rtk",
        help=summary,
        description=f"{summary} Observations may be RINEX, UBX or RTCM 3. A file may be compressed "
        "or an archive, and a name in quotes may have * or ? to stand for several files.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("rover", type=Path, help="The rover's observations.")
    add("base", type=Path, help="The base station's observations.")
    add(
        "orbits",
        type=Path,
        nargs="*",
        help="RINEX navigation files, any SP3 or clock files, and any further observations.",
    )
    add("-o", "--output", type=Path, help="The .pos file. Default: ROVER's name, in this folder.")
    add("--compare", action="store_true", help="Also run RTKLIB's own resolution.")
    add("--plot", type=Path, metavar="FILE", help="Draw the run, beside RTKLIB's own.")
    add("--config", type=Path, metavar="FILE", help="An RTKLIB-EX .conf file with your settings.")
    add("--systems", type=_systems, metavar="LETTERS", help="Default: GREJC.")
    add("--frequencies", type=int, choices=(1, 2, 3), help="Default: 3, of those that are there.")
    add("--single", action="store_true", help="Write one position. It implies --static.")
    for name in ("rover", "base"):
        hint = f"Of the {name}'s antenna above its marker. The {name}'s position is the marker's."
        add(f"--{name}-height", type=_height, metavar="METRES", help=hint)
    add("--start", type=_moment, metavar="TIME", help="In GPS time, as in 2021-09-22T06:30:00.")
    add("--end", type=_moment, metavar="TIME", help="The same, for the last epoch to use.")
    add_shared_flags(parser, "Default: that in the .conf file, or else in BASE's header.")
