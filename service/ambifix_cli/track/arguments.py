"""The command's flags."""

import argparse
import re
from pathlib import Path
from typing import Any

from ambifix_cli.rtk.arguments import add_shared_flags
from ambifix_cli.status.carriers import BEIDOU_CARRIERS, BEIDOU_OF_2_5

_OF_STATUS_ONLY = (
    *("output", "format", "config", "timeout_ms"),
    *("base_position", "glonass_channels", "beidou_bands"),
)


def _beidou_bands(text: str) -> list[str]:
    known = {name.upper(): name for name in BEIDOU_CARRIERS}
    names = text.upper().replace(",", " ").split()
    if not names or not known.keys() >= set(names):
        raise argparse.ArgumentTypeError(f"it takes names from {', '.join(BEIDOU_CARRIERS)}")
    return [known[name] for name in names]


def _milliseconds(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError("it takes a whole number above 0")
    return int(text)


def _glonass_channels(text: str) -> dict[str, int] | Path:
    if "=" not in text:
        return Path(text)
    pairs = [re.fullmatch(r"(R\d\d)=([-+]?[0-7])", each) for each in text.upper().split(",")]
    if not all(pairs):
        raise argparse.ArgumentTypeError("it takes a file, or a list such as R01=1,R02=-4")
    return {pair[1]: int(pair[2]) for pair in pairs if pair}


def unused_flags(arguments: argparse.Namespace, is_status: bool) -> list[str]:
    names = ("format",) * arguments.json if is_status else _OF_STATUS_ONLY
    return ["--" + name.replace("_", "-") for name in names if getattr(arguments, name)]


def add_track_command(commands: Any) -> None:
    summary = "Follow a rover from its requests, or from its engine's status."
    parser = commands.add_parser("track", help=summary, description=summary, allow_abbrev=False)
    add = parser.add_argument
    add(
        "file",
        help="JSON Lines of requests to /rtk or /track, or the solution status that RTKLIB-EX "
        "writes with out-outstat=residual and pos2-armode=off. - is standard input, and "
        "tcp://HOST:PORT is a stream of rtkrcv. Both are answered as they arrive.",
    )
    add("--json", action="store_true", help="Print the service's answers.")
    add(
        "--config",
        type=Path,
        metavar="FILE",
        help="For a status: the engine's .conf file, for its base and its out- settings.",
    )
    add(
        "--timeout-ms",
        type=_milliseconds,
        metavar="N",
        help="For a status: how long --url has for an epoch. Default: 500 live, and else 10,000.",
    )
    add("-o", "--output", type=Path, help="For a status: the file. Default: standard output.")
    add("--format", choices=("llh", "xyz", "enu", "nmea"), help="For a status. Default: llh.")
    add(
        "--glonass-channels",
        type=_glonass_channels,
        metavar="FILE",
        help="For a status: a RINEX navigation file, or a list such as R01=1,R02=-4. Without it, "
        "GLONASS is left out.",
    )
    add(
        "--beidou-bands",
        type=_beidou_bands,
        metavar="A,B",
        help="For a status: the carrier of each of the engine's bands, which is "
        f"{','.join(BEIDOU_OF_2_5)} in RTKLIB-EX 2.5. Without it, BeiDou is left out.",
    )
    add("--exclude", type=lambda text: text.split(","), metavar="A,B", help="Such as G07,E11:f2.")
    add("--integrity-risk", type=float, metavar="P", help="Of the protection level. Default: 0.01.")
    add_shared_flags(
        parser, "For a status. Default: that of --config, or of the .pos file beside it."
    )
