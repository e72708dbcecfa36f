"""From the solution status of an unmodified RTKLIB-EX to .pos lines, NMEA or JSON."""

import argparse
import math
import re
import sys
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import pyrtklib5 as rtklib

from ambifix_cli.positions.binding import as_date, base_position_of, is_on_earth
from ambifix_cli.positions.causes import Tally, explain_run
from ambifix_cli.positions.output import Format, open_geoid, open_output
from ambifix_cli.positions.rows import Answer, Request, Row, Speedometer, float_row
from ambifix_cli.positions.solving import Positioner
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.readers.streams import is_live
from ambifix_cli.rtk.conf import options_of, read_conf
from ambifix_cli.rtk.files import Folder
from ambifix_cli.rtk.orbits import read_orbits
from ambifix_cli.rtk.stations import is_configured
from ambifix_cli.status.carriers import Carriers
from ambifix_cli.status.lines import StatusEpoch, read_epochs
from ambifix_cli.status.requests import Requests
from ambifix_cli.status.screening import (
    ONE_BAND,
    SETTLE_IT,
    ProofOfCycles,
    in_time_order,
    warning_of_dynamics,
)
from ambifix_cli.statuses import ACCEPTED, NO_SERVICE, REJECTED
from ambifix_service.wire.encode import encode

_SAMPLE = 600  # The latest requests are kept, to tell why there are few fixes.
_REFERENCE = re.compile(rb"% ref pos +:" + rb"[ ,\t]*(-?\d+\.\d+)" * 3 + rb"\s*\n")
_LIVE_TIMEOUT_MS, _FILE_TIMEOUT_MS = 500.0, 10_000.0
_DUAL_FREQUENCY = "pos1-ionoopt is dual-freq, whose ambiguities are no integers. Choose another."


class Epoch(NamedTuple):
    time_s: float
    row: Row | None  # None if it has no position,
    loss: str = ""  # and then this is why.
    has_one_band: bool = False
    answer: Answer | None = None

    @property
    def request(self) -> Request | None:
        return None if self.row is None else self.row.request


def follow_status(
    lines: Iterable[str | None], solver: Any, options: dict[str, Any], arguments: argparse.Namespace
) -> int:
    engine, layout, files = _read_settings(arguments)
    is_stream = is_live(arguments.file) and not arguments.combined
    timeout_ms = arguments.timeout_ms or (_LIVE_TIMEOUT_MS if is_stream else _FILE_TIMEOUT_MS)
    positioner = Positioner(solver, options, math.inf if arguments.combined else timeout_ms)
    tally = Tally()
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(open_geoid(layout, files))
        base = _base_position(arguments, engine)
        carriers = Carriers(arguments.beidou_bands or (), _channels(arguments, scratch))
        statuses = warning_of_dynamics(in_time_order(read_epochs(lines)))
        epochs: Iterable[Epoch] = _epochs_of(statuses, Requests(carriers, tally), base, tally)
        if is_stream:
            epochs = (each._replace(answer=_answer(each, positioner)) for each in epochs)
            epochs = epochs if arguments.config else _floats_until_proven(epochs)
        else:  # A file that must be refused is refused before any output.
            epochs = _answered(list(epochs), positioner, arguments.combined)
            if not arguments.config:
                _check_is_proven(epochs)

        output = _open(arguments, stack)
        form = Format(layout, scratch)
        if not arguments.json:
            output.write(form.header([f"inp file  : {arguments.file}"], base))
        speedometer = Speedometer()
        sample: deque[Request] = deque(maxlen=_SAMPLE)
        fixed = 0
        for epoch in epochs:
            row = epoch.row and speedometer.measured(epoch.row.answered(epoch.answer))
            if arguments.json:
                output.write(_as_json(epoch))
            elif not math.isnan(epoch.time_s):
                output.write(form.line(row) if row else form.line_of_no_position(epoch.time_s))
            output.flush()
            sample.extend([epoch.request] if epoch.request else [])
            fixed += row is not None and row.is_fixed

    positioner.sum_up()
    if not positioner.is_service_down:
        explain_run(tally, sample, fixed)
    remark(f"{fixed:,} of {tally.epochs:,} epochs fixed ({fixed / tally.epochs:.1%})")
    return NO_SERVICE if positioner.is_service_down else ACCEPTED if fixed else REJECTED


def _epochs_of(
    statuses: Iterable[StatusEpoch], requests: Requests, base: Sequence[float], tally: Tally
) -> Iterator[Epoch]:
    time_s = 0.0
    for status in statuses:
        time_s = time_s if math.isnan(status.time_s) else status.time_s
        tally.count_epoch(time_s)
        if (loss := _loss_of(status)) is None:
            row = float_row(time_s, status.position, base, requests.of(status, base))
            has_one_band = all(line.band == 1 for line in status.signals)
            yield Epoch(time_s, row, has_one_band=has_one_band)
            continue
        if tally.lose(time_s, loss) or status.damage:
            remark(f"{as_date(time_s)} has no position, since {status.damage or loss}.")
        yield Epoch(status.time_s, None, status.damage or loss)


def _loss_of(status: StatusEpoch) -> str | None:
    if status.damage is not None:
        return "their lines are damaged"
    # RTKLIB then writes its filter's last position, and the last residuals, as if they were new.
    if status.status not in (rtklib.SOLQ_FLOAT, rtklib.SOLQ_DGPS):
        return "RTKLIB had only a single-point solution, as when the base is out"
    return None if is_on_earth(status.position) else "RTKLIB's own position is not on the Earth"


def _answer(epoch: Epoch, positioner: Positioner) -> Answer | None:
    return None if epoch.request is None else positioner.next(epoch.request)


def _answered(epochs: list[Epoch], positioner: Positioner, is_combined: bool) -> list[Epoch]:
    solve = positioner.combined if is_combined else positioner.forward
    answers = iter(solve([each.request for each in epochs if each.request]))
    return [each._replace(answer=next(answers)) if each.request else each for each in epochs]


def _check_is_proven(epochs: Sequence[Epoch]) -> None:
    proof = ProofOfCycles()
    for epoch in epochs:
        proof.add(epoch.request, epoch.answer, epoch.has_one_band)
    if proof.is_wanted:
        raise FileError(f"It {ONE_BAND}, and its fixes do not prove otherwise. {SETTLE_IT}")


def _floats_until_proven(epochs: Iterable[Epoch]) -> Iterator[Epoch]:
    proof = ProofOfCycles()
    for epoch in epochs:
        was_wanted = proof.is_wanted
        proof.add(epoch.request, epoch.answer, epoch.has_one_band)
        if proof.is_wanted and not was_wanted:
            remark(f"the status {ONE_BAND}. It stays float until proven otherwise. {SETTLE_IT}")
        yield epoch._replace(answer=None) if proof.is_wanted else epoch


def _as_json(epoch: Epoch) -> bytes:
    """The service's answer with the epoch's time, or else why there is none."""
    if epoch.answer is None:
        cause = epoch.loss or "it has no usable phases, or the service did not decide on them"
        document = {"error": {"code": "no_answer", "detail": f"It has no answer, since {cause}."}}
    else:
        document = orjson.loads(encode(epoch.answer))
    return orjson.dumps({"time_s": epoch.time_s, **document}, option=orjson.OPT_APPEND_NEWLINE)


def _open(arguments: argparse.Namespace, stack: ExitStack) -> Any:
    if (path := arguments.output) is None:
        return sys.stdout.buffer
    inputs = [] if is_live(arguments.file) else [arguments.file]
    if path.exists() and any(map(path.samefile, filter(None, [*inputs, arguments.config]))):
        raise FileError(f"{path} is the input. Name another output.")
    return stack.enter_context(open_output(path))


def _read_settings(arguments: argparse.Namespace) -> tuple[Any, Any, Any]:
    """RTKLIB's options. The file is the engine's, so the settings of its streams need no remark."""
    settings = read_conf(arguments.config, names_unknown=False) if arguments.config else {}
    if arguments.format or settings.get("out-solformat") in ("stat", "4"):
        settings["out-solformat"] = arguments.format or "llh"
    engine, layout, files = options_of(settings)
    if engine.ionoopt == rtklib.IONOOPT_IFLC:
        raise FileError(_DUAL_FREQUENCY)
    return engine, layout, files


def _base_position(arguments: argparse.Namespace, engine: Any) -> Sequence[float]:
    if arguments.base_position is not None:
        return base_position_of(arguments.base_position)
    if is_configured(engine) and is_on_earth(list(engine.rb)):
        return list(engine.rb)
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
