"""The command line. What a command needs is loaded only when that command is named."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from ambifix_cli.live.arguments import add_live_command
from ambifix_cli.rtk.arguments import add_rtk_command
from ambifix_cli.track.arguments import add_track_command
from ambifix_service.hosting.settings import (
    ListenError,
    SettingError,
    Settings,
    described,
    variable,
)

_FILE_COMMANDS = {
    "fix": "Estimate the integers in a file.",
    "validate": "Estimate them, and decide whether to trust them.",
    "par": "Fix those that can be trusted.",
    "plot": "Draw one problem, or a file of epochs as one rover's run.",
}
_EXIT_CODES = (
    "Exit status: 0 accepted (for fix: complete), 1 not accepted, 2 bad input, "
    "3 the service at --url could not answer."
)
_BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def build_parser(named: str | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("ambifix", description="GNSS integer ambiguity resolution.")
    parser.add_argument("--version", action="version", version=f"ambifix {version('ambifix')}")
    commands = parser.add_subparsers(dest="command", required=True)

    serve = commands.add_parser(
        "serve",
        help="Start the HTTP service.",
        epilog=f"Each flag is also a variable, such as {variable('port')}. "
        f"{variable('api_keys')} takes bearer keys, separated by commas.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    for name, kind, description, default in described():
        flag, hint = "--" + name.replace("_", "-"), f"{description} Default: {default}."
        serve.add_argument(flag, type=kind, help=hint, metavar="TEXT" if kind is str else "N")

    for name, summary in _FILE_COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument(
            "file", help="JSON, JSON Lines, .npz, .mat, .xlsx or a text table; - to pipe."
        )
        if name == "plot":
            command.add_argument("-o", "--output", type=Path, help="Default: FILE's name as .png.")
        else:
            command.epilog = _EXIT_CODES
            command.add_argument("--json", action="store_true", help="Print the service's answer.")
            command.add_argument("--url", help="Ask this service, with the key in AMBIFIX_API_KEY.")
        if name == named:
            from ambifix_cli.flags import add_flags

            add_flags(command, "validate" if name == "plot" else name)
    add_track_command(commands)
    add_rtk_command(commands)
    add_live_command(commands)
    return parser


def _run_on_a_rover(command: str, arguments: argparse.Namespace) -> int:
    try:
        status: int = import_module(f"ambifix_cli.{command}.command").run(arguments)
    except ModuleNotFoundError as error:
        extra = "live" if command == "live" else "rtk"
        advice = f"In the project's folder, run: pip install -e '.[{extra}]'"
        print(f"ambifix: {command} needs {error.name}. {advice}", file=sys.stderr)
        return 2
    return status


def main(argv: Sequence[str] | None = None) -> int:
    # BLAS gets one thread, since the workers fill the CPUs, and it rounds differently on more.
    # This must come before NumPy loads.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    gc.set_threshold(20_000)  # Loading and requests make many objects, and hardly any cycles.
    if isinstance(sys.stdout, io.TextIOWrapper):  # A pipe on Windows cannot take every character.
        sys.stdout.reconfigure(errors="replace")
    argv = sys.argv[1:] if argv is None else argv
    arguments = vars(build_parser(argv[0] if argv else None).parse_args(argv))
    command = arguments.pop("command")
    try:
        if command == "serve":
            from ambifix_service.hosting.server import serve

            return serve(Settings.from_environment(**arguments))
        if command in ("live", "rtk", "track"):
            return _run_on_a_rover(command, argparse.Namespace(**arguments))
        from ambifix_cli.solve import run

        return run(command, arguments)
    except (SettingError, ListenError) as error:
        print(f"ambifix: {error}", file=sys.stderr)
        return 2 if isinstance(error, SettingError) else 3
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As under `| head`. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
