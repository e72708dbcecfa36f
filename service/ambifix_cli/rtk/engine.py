"""One run of RTKLIB-EX's post-processor, and what it leaves behind."""

import argparse
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyrtklib5 as rtklib

from ambifix_cli.positions.binding import as_seconds, as_time, local_axes
from ambifix_cli.readers.complaints import FileError
from ambifix_cli.rtk.child import Child
from ambifix_cli.rtk.conf import options_of
from ambifix_cli.status.lines import seconds_of

# A form that RTKLIB reads back without loss. The user's own is applied when the output is written.
_EXACT = {
    "out-outhead": "on",
    "out-outvel": "on",
    "out-timesys": "gpst",
    "out-timeform": "tow",
    "out-timendec": "6",
    "out-degform": "deg",
    "out-fieldsep": "",
    "out-maxsolstd": "0",
    "out-height": "ellipsoidal",
    "out-geoid": "internal",
    "out-solstatic": "all",
}
_TIME_SYSTEMS = (("GPST", 0), ("UTC", 0), ("JST", 9))
_OURS_TO_WRITE = ("program", "inp file", "ref pos", "(")


class Run(NamedTuple):
    solutions: list[Any]  # RTKLIB's `sol_t`, in time order. They point into `buffer`.
    buffer: Any
    base: list[float] | None  # None if it moves. Each solution then holds the baseline.
    comments: list[str]  # The header's lines about the span and the options.
    event_times: list[float]


def start_postpos(
    settings: dict[str, str], inputs: list[str], output: Path, arguments: argparse.Namespace
) -> Child:
    is_moving = options_of(settings)[0].mode == rtklib.PMODE_MOVEB
    settings = settings | _EXACT | {"out-solformat": "enu" if is_moving else "xyz"}
    return Child("postpos", settings, inputs, str(output), arguments.start, arguments.end)


def read_run(child: Child, output: Path) -> Run:
    errors = child.finish()
    if not output.exists():
        raise FileError(f"RTKLIB gave up: {'; '.join(errors) or 'it found nothing to process'}.")
    lines = output.read_text(errors="replace").splitlines()
    header = [line[1:].strip() for line in lines if line.startswith("%")][:-1]
    base = None
    for line in header:
        if line.startswith("ref pos"):
            base = [float(each) for each in line.partition(":")[2].split()]
    buffer = rtklib.solbuf_t()
    rtklib.readsol([str(output)], 1, buffer)
    events = output.with_name(f"{output.stem}_events.pos").read_text(errors="replace")
    return Run(
        [buffer.data[i] for i in range(buffer.n)],
        buffer,
        base,
        [line for line in header if line and not line.startswith(_OURS_TO_WRITE)],
        [seconds_of(*each) for each in re.findall(r"^ *(\d+) +([\d.]+) ", events, re.MULTILINE)],
    )


def header_comments(run: Run, layout: Any) -> Iterator[str]:
    """The run's, with its span in the time system of the user's `solopt_t`."""
    for comment in run.comments:
        span = re.fullmatch(r"(obs .*: ).* GPST \(week(\d+) +([\d.]+)s\)", comment)
        if span is None:
            yield comment
        elif layout.outhead:
            name, hours = _TIME_SYSTEMS[layout.times]
            time = as_time(seconds_of(span[2], span[3]))
            if layout.times != rtklib.TIMES_GPST:
                time = rtklib.timeadd(rtklib.gpst2utc(time), 3600.0 * hours)
            date = rtklib.time2str(time, " " * 40, 1)
            yield f"{span[1]}{date} {name}{comment.partition('GPST')[2]}"


def moving_base(solution: Any, rover: Sequence[float]) -> list[float]:
    """Where the base was. This also puts the `solution`, which held the baseline, into ECEF."""
    baseline = np.array([solution.rr[i] for i in range(3)])
    base = np.array(rover)
    for _ in range(3):  # The axes are those at the base.
        base = rover - baseline @ local_axes(base.tolist())
    solution.type = 0
    for i, value in enumerate(rover):
        solution.rr[i] = value
    return list(base.tolist())


def milliseconds_of(solution: Any) -> int:
    """The time as the status gives it."""
    return round(1e3 * as_seconds(solution.time))
