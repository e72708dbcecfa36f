"""The command's flags."""

from pathlib import Path
from typing import Any

DEFAULT_PORT = 8100


def add_live_command(commands: Any) -> None:
    summary = "Position rovers from their streams, and show them on a page."
    parser = commands.add_parser(
        "live",
        help=summary,
        description=f"{summary} A SOURCE is ntrip://USER@HOST:PORT/MOUNT, ntrip+tls://..., "
        "tcp://HOST:PORT, listen://HOST:PORT or a file, with RTCM 3 or UBX. A USER's password is "
        "in AMBIFIX_NTRIP_PASSWORD. Standard output has a line of JSON for each epoch.",
        allow_abbrev=False,
    )
    add = parser.add_argument

    def add_many(flag: str, metavar: str, hint: str) -> None:
        add(flag, action="append", default=[], metavar=metavar, help=f"{hint} It may be repeated.")

    add_many("--rover", "NAME=SOURCE", "A rover.")
    add_many("--base", "[NAME=]SOURCE", "A base. Each rover takes the nearest that is live.")
    add_many("--virtual-base", "[NAME=]SOURCE", "A mount that each rover opens with its own GGA.")
    add_many("--orbits", "SOURCE", "More ephemerides, which may also be a RINEX file.")
    add_many("--nmea", "NAME=[HOST:]PORT", "Serve this rover's NMEA over TCP.")
    add("--config", type=Path, metavar="FILE", help="A TOML file of the fleet. Flags add to it.")
    add("--url", help="Ask this service, with the key in AMBIFIX_API_KEY. Default: solve here.")
    add("--host", help="The address of the page and of the NMEA ports. Default: 127.0.0.1.")
    add("--port", type=int, help=f"Of the page, /metrics and /healthz. Default: {DEFAULT_PORT}.")
    add("--speed", type=float, metavar="X", help="Replay files at this pace. Default: at once.")
    add("--shard", metavar="K/N", help="Take only every Nth rover, from the Kth on. K is from 0.")
