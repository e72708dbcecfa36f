"""From the solution status of an unmodified RTKLIB-EX to .pos lines or NMEA."""

import argparse
import re
import sys
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyrtklib5 as rtklib

from ambifix_cli.positions.binding import as_time, base_position_of, is_on_earth
from ambifix_cli.positions.causes import LONGEST_DYNAMIC_INTERVAL_S, explain_run
from ambifix_cli.positions.output import Format, open_output
from ambifix_cli.positions.solving import Position, Positioner, Request
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk.files import Folder
from ambifix_cli.rtk.orbits import read_orbits
from ambifix_cli.status.carriers import Carriers
from ambifix_cli.status.lines import StatusEpoch, read_epochs
from ambifix_cli.status.requests import Requests
from ambifix_cli.statuses import ACCEPTED, REJECTED

_SAMPLE = 600  # The latest requests are kept, to tell why there are few fixes.
_NO_SIGNALS = "It has no $SAT lines. Run RTKLIB-EX with out-outstat=residual."
_REFERENCE = re.compile(rb"% ref pos +:" + rb"[ ,\t]*(-?\d+\.\d+)" * 3 + rb"\s*\n")
_PATIENCE = 100  # So many epochs without a $SAT line show that the stream has none.


def follow_status(
    lines: Iterable[str | None], solver: Any, options: dict[str, Any], arguments: argparse.Namespace
) -> int:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        base = _base_position(arguments)
        requests = Requests(Carriers(arguments.beidou_bands or (), _channels(arguments, scratch)))
        epochs = _warning_of_dynamics(_checked(read_epochs(lines)))
        pairs: Iterable[tuple[StatusEpoch, Request | None]] = (
            (epoch._replace(signals=[]), requests.of(epoch, base)) for epoch in epochs
        )
        if arguments.file != "-":  # A file that must be refused is refused before any output.
            pairs = list(pairs)

        output = sys.stdout.buffer
        if (path := arguments.output) is not None:
            if arguments.file != "-" and path.exists() and path.samefile(arguments.file):
                raise FileError(f"{path} is the input. Name another output.")
            output = stack.enter_context(open_output(path))
        layout = Format(_layout(arguments.format), scratch)
        output.write(layout.header([f"inp file  : {arguments.file}"], base))
        positioner = Positioner(solver, options)
        sample: deque[Request] = deque(maxlen=_SAMPLE)
        count = fixed = 0
        for epoch, request, position in _positions(pairs, positioner, arguments.combined):
            if is_on_earth(epoch.position):
                output.write(layout.line(_solution_of(epoch, request), position, base))
                output.flush()
            sample.extend([request] if request else [])
            count += 1
            fixed += position is not None and position.estimate.status == "fixed"

    positioner.sum_up()
    explain_run(requests, sample, fixed / count)
    remark(f"{fixed:,} of {count:,} epochs fixed ({fixed / count:.1%})")
    return ACCEPTED if fixed else REJECTED


def _positions(
    pairs: Iterable[tuple[StatusEpoch, Request | None]], positioner: Positioner, is_combined: bool
) -> Iterator[tuple[StatusEpoch, Request | None, Position | None]]:
    if not is_combined:
        for epoch, request in pairs:
            yield epoch, request, None if request is None else positioner.next(request)
        return
    pairs = list(pairs)
    found = iter(positioner.combined([request for _, request in pairs if request is not None]))
    for epoch, request in pairs:
        yield epoch, request, None if request is None else next(found)


def _checked(epochs: Iterable[StatusEpoch]) -> Iterator[StatusEpoch]:
    """The forward pass, each epoch once."""
    times: deque[float] = deque(maxlen=2)
    has_signals = False
    for count, epoch in enumerate(epochs):
        has_signals |= bool(epoch.signals)
        if count >= _PATIENCE and not has_signals:
            break
        if times and epoch.time_s < times[-1]:
            if len(times) == 1:
                raise FileError("Its epochs run backward. Run RTKLIB with pos1-soltype=forward.")
            remark("the epochs turn back in time, so only the forward pass is used.")
            break
        if not times or epoch.time_s > times[-1]:
            times.append(epoch.time_s)
            yield epoch
    if not has_signals:
        raise FileError(_NO_SIGNALS)


def _warning_of_dynamics(epochs: Iterable[StatusEpoch]) -> Iterator[StatusEpoch]:
    """One long step is a gap. Two in a row are the recording's interval."""
    times: deque[float] = deque(maxlen=3)
    has_warned = False
    for epoch in epochs:
        times.append(epoch.time_s)
        if epoch.has_dynamics and len(times) == 3 and not has_warned:
            interval_s = min(times[1] - times[0], times[2] - times[1])
            if interval_s > LONGEST_DYNAMIC_INTERVAL_S:
                remark(
                    f"the epochs are {interval_s:g} s apart, where RTKLIB's filter can diverge "
                    "and spoil its residuals. Run it with pos1-dynamics=off."
                )
                has_warned = True
        yield epoch


def _base_position(arguments: argparse.Namespace) -> Sequence[float]:
    if arguments.base_position is not None:
        return base_position_of(arguments.base_position)
    beside = Path(arguments.file).with_suffix("")  # RTKLIB adds .stat to its output's name.
    if beside.suffix and beside.is_file():
        with beside.open("rb") as file:
            if found := _REFERENCE.search(file.read(1 << 14)):
                return base_position_of([float(each) for each in found.groups()])
    raise FileError(
        "A solution status does not say where the base is, and the baseline's length sets the "
        "size of the ionosphere. Give --base-position, as you gave it to RTKLIB."
    )


def _channels(arguments: argparse.Namespace, scratch: Path) -> dict[str, int]:
    given = arguments.glonass_channels
    if not isinstance(given, Path):
        return given or {}
    folder = Folder(scratch)
    folder.add_orbits(given)
    return read_orbits(folder.orbits).channels


def _layout(name: str | None) -> Any:
    layout = rtklib.solopt_t()
    rtklib.resetsysopts()
    rtklib.getsysopts(rtklib.prcopt_t(), layout, rtklib.filopt_t())
    layout.posf = getattr(rtklib, f"SOLF_{(name or 'llh').upper()}")
    return layout


def _solution_of(epoch: StatusEpoch, request: Request | None) -> Any:
    solution = rtklib.sol_t()
    solution.time = as_time(epoch.time_s)
    solution.stat = epoch.status
    solution.ns = len({label[:3] for label in request["labels"]}) if request else 0
    for i, value in enumerate(epoch.position):
        solution.rr[i] = value
    return solution
