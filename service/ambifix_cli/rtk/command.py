"""The command itself: have RTKLIB compute the residuals, position the rover, write and compare."""

import argparse
import math
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import pyrtklib5 as rtklib

import ambifix
from ambifix_cli.positions.causes import explain_run
from ambifix_cli.positions.output import Format, check_is_ours, default_path, open_output
from ambifix_cli.positions.solving import Positioner
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk import coverage, stations
from ambifix_cli.rtk.conf import options_of
from ambifix_cli.rtk.engine import Run, header_comments, read_run, start_postpos
from ambifix_cli.rtk.files import Folder
from ambifix_cli.rtk.orbits import Orbits, read_orbits
from ambifix_cli.rtk.rows import Row, rows_at, rows_of, single_row
from ambifix_cli.rtk.settings import engines_settings, rivals_settings, users_settings
from ambifix_cli.rtk.tracks import Track, comparison, our_track, rtklibs_track
from ambifix_cli.solvers import run_with_solver
from ambifix_cli.status.carriers import BEIDOU_OF_2_5, Carriers
from ambifix_cli.status.requests import Requests
from ambifix_cli.statuses import ACCEPTED, REJECTED

_STATIC_MODES = (rtklib.PMODE_STATIC, rtklib.PMODE_FIXED)


def run(arguments: argparse.Namespace) -> int:
    return run_with_solver(arguments.url, partial(_process, arguments))


def _process(arguments: argparse.Namespace, solver: Any) -> int:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder = Folder(scratch, arguments.start or arguments.end)
        folder.add_all(arguments.rover, arguments.base, arguments.orbits)
        orbits = read_orbits(folder.orbits)
        settings = users_settings(arguments, folder, orbits)
        options, layout, _ = options_of(settings)
        _check_inputs(arguments, folder, orbits, options)
        path = _output_path(arguments, folder)

        def start(own: dict[str, str], name: str) -> partial[Run]:
            output = scratch / f"{name}.pos"
            child = stack.enter_context(start_postpos(own, folder.inputs(), output, arguments))
            return partial(read_run, child, output)

        wait_for_floats = start(engines_settings(settings), "floats")
        is_compared = arguments.compare or arguments.plot
        wait_for_rival = start(rivals_settings(settings), "rival") if is_compared else None
        if solver is ambifix:
            ambifix.warm_up()  # RTKLIB is at work meanwhile.
        floats = wait_for_floats()
        if floats.base is not None:
            stations.compare_with_header(floats.base, folder.rover, folder.base)

        requests = Requests(Carriers(BEIDOU_OF_2_5, orbits.channels))
        status = scratch / "floats.pos.stat"
        rows = list(rows_of(floats, status, requests))
        coverage.name_what_was_dropped(folder.rover, folder.base, orbits, options, requests.used)
        if not rows:
            raise FileError(
                "No epoch has a position. Check that the orbits, the base and --systems have the "
                "rover's satellites."
            )
        rows = _positioned(rows, solver, options, arguments)
        tracks = [our_track(rows)]
        explain_run(requests, [row.request for row in rows if row.request], tracks[0].fixed.mean())
        if wait_for_rival is not None:
            tracks.append(rtklibs_track(wait_for_rival(), rows))
        written = _write(path, rows, floats, settings, folder, scratch)
        if layout.sstat:
            written.append(_copy_status(status, path, layout.sstat))

    print(*(track.summary() for track in tracks), sep="\n")
    if len(tracks) > 1:
        print(comparison(*tracks))
    if arguments.plot:
        written.append(_draw(tracks, arguments.plot))
    print(*(f"Wrote {each}" for each in written), sep="\n")
    return ACCEPTED if tracks[0].fixed.any() else REJECTED


def _check_inputs(
    arguments: argparse.Namespace, folder: Folder, orbits: Orbits, options: Any
) -> None:
    first, last = coverage.span_of(folder.rover)
    span = max(first, arguments.start or -math.inf), min(last, arguments.end or math.inf)
    if span[0] > span[1]:
        raise FileError("The rover has no epoch between --start and --end.")
    coverage.check_times(span, coverage.span_of(folder.base), orbits, options.maxtdiff)
    if options.mode != rtklib.PMODE_MOVEB:
        stations.check_base_stands_still(folder.base)
    stations.say_heights(options, folder.rover, folder.base)


def _output_path(arguments: argparse.Namespace, folder: Folder) -> Path:
    path: Path = arguments.output or default_path(folder.sources[0], ".pos")
    inputs = [*folder.sources, *filter(None, [arguments.config])]
    if path.exists() and any(map(path.samefile, inputs)):
        raise FileError(f"{path} is one of the inputs. Name another output.")
    if arguments.output is None:
        check_is_ours(path)
    if not path.parent.is_dir():
        raise FileError(f"{path} cannot be written, since its folder does not exist.")
    return path


def _positioned(
    rows: list[Row], solver: Any, options: Any, arguments: argparse.Namespace
) -> list[Row]:
    own = {"alert_limit": arguments.alert_limit, "failure_rate": arguments.failure_rate}
    own["static"] = options.mode in _STATIC_MODES
    if options.baseline[0] > 0:
        own["known_length"] = {"length": options.baseline[0], "sigma": options.baseline[1]}
    positioner = Positioner(solver, own)
    directions = {
        rtklib.SOLTYPE_FORWARD: positioner.forward,
        rtklib.SOLTYPE_BACKWARD: positioner.backward,
    }
    solve = directions.get(options.soltype, positioner.combined)
    found = iter(solve([row.request for row in rows if row.request]))
    positioner.sum_up()
    return [row._replace(position=next(found)) if row.request else row for row in rows]


def _write(
    path: Path,
    rows: Sequence[Row],
    floats: Run,
    settings: dict[str, str],
    folder: Folder,
    scratch: Path,
) -> list[Path]:
    options, layout, files = options_of(settings)
    if layout.height and layout.geoid and not rtklib.opengeoid(layout.geoid, files.geoid[0]):
        raise FileError(f"file-geoidfile, {files.geoid[0]}, cannot be read.")
    form = Format(layout, scratch)
    comments = [f"inp file  : {source}" for source in folder.sources] * layout.outhead
    comments += header_comments(floats, layout)

    def write(target: Path, own: Iterable[Row]) -> Path:
        with open_output(target) as file:
            file.write(form.header(comments, floats.base))
            file.writelines(form.line(row.solution, row.position, row.base) for row in own)
        return target

    try:
        if layout.solstatic and options.mode in _STATIC_MODES:
            return [write(path, [single_row(rows, options.soltype == rtklib.SOLTYPE_BACKWARD)])]
        if layout.solstatic:
            remark("out-solstatic is not used, since pos1-posmode is not static.")
        written = [write(path, rows)]
        if floats.event_times:
            events = list(rows_at(floats.event_times, rows))
            if missing := len(floats.event_times) - len(events):
                remark(
                    f"{missing:,} camera events have no position, since no epochs surround them."
                )
            events_path = path.with_name(f"{path.stem}_events.pos")
            if layout.outhead and layout.posf != rtklib.SOLF_NMEA:
                check_is_ours(events_path)
            written.append(write(events_path, events))
        return written
    finally:
        rtklib.closegeoid()


def _copy_status(status: Path, output: Path, level: int) -> Path:
    """It is that of RTKLIB's floats. Below the level `residual`, it has no satellites."""
    path = output.with_name(f"{output.name}.stat")
    with status.open("rb") as lines, open_output(path) as file:
        file.writelines(line for line in lines if level > 1 or not line.startswith(b"$SAT"))
    return path


def _draw(tracks: Sequence[Track], path: Path) -> Path:
    from ambifix_cli.rtk.picture import figure_of_tracks  # Matplotlib takes a second to load.

    try:
        figure_of_tracks(tracks).savefig(path, dpi=100)
    except (OSError, ValueError) as error:
        raise FileError(f"{path} cannot be written: {error}") from None
    return path
