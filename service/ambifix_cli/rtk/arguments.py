"""The command's flags. They can be shown without the extra that running it needs."""

import argparse
import math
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


def add_rtk_command(commands: Any) -> None:
    summary = "Position a rover from RINEX files, with RTKLIB-EX's filter."
    parser = commands.add_parser(
        "rtk",
        help=summary,
        description=f"{summary} Any file may be compressed, also by Hatanaka's method.",
        epilog="Exit status: 0 some epochs are fixed, 1 none is, 2 bad input, 3 the service at "
        "--url could not answer.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("rover", type=Path, help="The rover's observations.")
    add("base", type=Path, help="The base station's observations.")
    add("orbits", type=Path, nargs="*", help="RINEX navigation files, or SP3 files.")
    add("-o", "--output", type=Path, help="The .pos file. Default: ROVER's name, in this folder.")
    add("--compare", action="store_true", help="Also run RTKLIB's own resolution.")
    add("--plot", type=Path, metavar="FILE", help="Draw the run, beside RTKLIB's own.")
    add(
        "--base-position",
        type=_coordinates,
        metavar="A,B,C",
        help="ECEF in metres, or latitude and longitude in degrees and ellipsoidal height. Write "
        "it with =, as in --base-position=-33.9,151.2,40. Default: that in BASE's header.",
    )
    add("--config", type=Path, metavar="FILE", help="An RTKLIB-EX .conf file with your settings.")
    add("--systems", type=_systems, metavar="LETTERS", help="Default: GREJC.")
    add("--frequencies", type=int, choices=(1, 2, 3), help="Default: 3, of those that are there.")
    add("--static", action="store_true", help="The rover does not move.")
    add(
        "--alert-limit",
        type=float,
        default=0.3,
        metavar="METRES",
        help="The largest protection level of a position that is called fixed. Default: 0.3.",
    )
    add("--url", help="Ask this service, with the key in AMBIFIX_API_KEY.")
