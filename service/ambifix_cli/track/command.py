"""The command itself: tell the two kinds of input apart."""

import argparse
from functools import partial
from typing import Any

from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.readers.streams import open_lines
from ambifix_cli.solvers import run_with_solver
from ambifix_cli.status.lines import looks_like_status
from ambifix_cli.track.arguments import unused_flags
from ambifix_cli.track.json_lines import answer_lines

_OPTIONS = ("static", "exclude", "failure_rate", "integrity_risk", "alert_limit")


def run(arguments: argparse.Namespace) -> int:
    return run_with_solver(arguments.url, partial(_follow, arguments))


def _follow(arguments: argparse.Namespace, solver: Any) -> int:
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    options = {name: value for name, value in options.items() if value is not None}
    try:
        start, lines = open_lines(arguments.file)
        is_status = looks_like_status(start)
        for flag in unused_flags(arguments, is_status):
            remark(f"{flag} is not used with this kind of input.")
        if is_status:
            from ambifix_cli.track.from_status import follow_status  # It needs pyrtklib5.

            return follow_status(lines, solver, options, arguments)
        if not start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            raise FileError("It holds neither JSON Lines nor RTKLIB-EX's solution status.")
        return answer_lines(lines, solver, options, arguments)
    except FileError as error:
        raise FileError(f"{arguments.file}: {error}") from None
