"""The command itself: read the files, form the residuals, position the rover, write and compare."""

import argparse
import math
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import pyrtklib5 as rtklib

import ambifix
from ambifix.results.answers import DEFAULT_ALERT_LIMIT
from ambifix_cli.positions.binding import as_time
from ambifix_cli.positions.causes import Tally, explain_run
from ambifix_cli.positions.output import (
    Format,
    check_is_ours,
    default_path,
    open_geoid,
    open_output,
)
from ambifix_cli.positions.rows import Row, Speedometer
from ambifix_cli.positions.solving import Positioner
from ambifix_cli.readers.complaints import FileError, printable, remark
from ambifix_cli.rtk import antennas, coverage, stations
from ambifix_cli.rtk.conf import options_of
from ambifix_cli.rtk.differences import Requests
from ambifix_cli.rtk.engine import read_run, start_postpos
from ambifix_cli.rtk.files import Folder
from ambifix_cli.rtk.orbits import Orbits, read_orbits
from ambifix_cli.rtk.receivers import Receiver, load_receiver, start_decoding
from ambifix_cli.rtk.rows import rows_at, single_row
from ambifix_cli.rtk.settings import rivals_settings, status_settings, users_settings
from ambifix_cli.rtk.tracks import Track, comparison, our_track, rtklibs_track
from ambifix_cli.solvers import run_with_solver
from ambifix_cli.statuses import ACCEPTED, REJECTED

_STATIC_MODES = (rtklib.PMODE_STATIC, rtklib.PMODE_FIXED)
_TIME_SYSTEMS = (("GPST", 0), ("UTC", 0), ("JST", 9))


def run(arguments: argparse.Namespace) -> int:
    return run_with_solver(arguments.url, partial(_process, arguments))


def _process(arguments: argparse.Namespace, solver: Any) -> int:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder = Folder(scratch, arguments.start or arguments.end)
        folder.add_all(arguments.rover, arguments.base, arguments.orbits)
        orbits = read_orbits(folder.orbits)
        settings = users_settings(arguments, folder, orbits)
        options, layout, files = options_of(settings)
        window = arguments.start or -math.inf, arguments.end or math.inf
        _check_inputs(folder, orbits, options, window)
        path = _output_path(arguments, folder)
        stack.enter_context(open_geoid(layout, files))

        rover, base = _read_receivers(folder, orbits, options, solver, scratch)
        antennas.load_satellite_antennas(files, orbits, folder.rover[0].first_s)
        rovers_antenna, bases_antenna = (
            antennas.load_antenna(which, receiver.files[-1], options, files, orbits)
            for which, receiver in ((antennas.ROVER, rover), (antennas.BASE, base))
        )
        station = stations.Base(base, bases_antenna, orbits, options)
        is_base_moving = options.mode == rtklib.PMODE_MOVEB
        sites = (
            [] if is_base_moving else stations.find_sites(station, files.stapos[0], folder.rover)
        )

        def start_rtklib(own: dict[str, str], name: str) -> partial[Any]:
            own = own | (stations.settings_for(sites[0].position.tolist()) if sites else {})
            child = start_postpos(own, folder.inputs(), scratch / name, arguments)
            return partial(read_run, stack.enter_context(child), scratch / name)

        is_compared = arguments.compare or arguments.plot
        wait_for_rival = is_compared and start_rtklib(rivals_settings(settings), "rival.pos")
        wait_for_status = layout.sstat and start_rtklib(status_settings(settings), "floats.pos")

        tally = Tally()
        requests = Requests(station, sites, rovers_antenna, tally)
        rows = list(requests.rows_of(rover, rover.epochs(*window)))
        coverage.name_what_was_dropped(folder.rover, folder.base, orbits, options, tally.used)
        if not rows:
            tally.name_losses()
            raise FileError(
                "No epoch has a position. Check that the orbits, the base and --systems have the "
                "rover's satellites."
            )
        rows = _positioned(rows, solver, options, arguments)
        if layout.outvel or layout.posf == rtklib.SOLF_NMEA:
            rows = list(map(Speedometer().measured, rows))
        tracks = [our_track(rows, tally.epochs, tally.first_s)]
        explain_run(tally, [row.request for row in rows if row.request], tracks[0].fixed.sum())
        if wait_for_rival:
            tracks.append(rtklibs_track(wait_for_rival(), rows, tracks[0], is_base_moving))

        reference = sites[0].position.tolist() if sites else None
        if layout.posf == rtklib.SOLF_ENU and sites:  # The header names one origin for all rows.
            rows = [row._replace(base=sites[0].position) for row in rows]
        writer = _Writer(settings, folder, rows, reference, scratch)
        written = writer.write_positions(path)
        times = sorted({time for each in folder.rover for time in each.event_times})
        if times := [time for time in times if window[0] <= time <= window[1]]:
            written += writer.write_events(
                path, times, arguments.alert_limit or DEFAULT_ALERT_LIMIT
            )
        if wait_for_status:
            wait_for_status()
            written.append(_copy_status(scratch / "floats.pos.stat", path))

    print(*(track.summary() for track in tracks), sep="\n")
    if len(tracks) > 1:
        print(comparison(*tracks))
    if arguments.plot:
        written.append(_draw(tracks, arguments.plot))
    print(*(f"Wrote {printable(each)}" for each in written), sep="\n")
    return ACCEPTED if tracks[0].fixed.any() else REJECTED


def _check_inputs(
    folder: Folder, orbits: Orbits, options: Any, window: tuple[float, float]
) -> None:
    first, last = coverage.span_of(folder.rover)
    span = max(first, window[0]), min(last, window[1])
    if span[0] > span[1]:
        raise FileError("The rover has no epoch between --start and --end.")
    coverage.check_times(span, coverage.span_of(folder.base), orbits, options.maxtdiff)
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


def _read_receivers(
    folder: Folder, orbits: Orbits, options: Any, solver: Any, scratch: Path
) -> Iterator[Receiver]:
    """The rover, and then the base."""
    outputs = scratch / "rover.npz", scratch / "base.npz"
    with (
        start_decoding(folder.rover, options.rnxopt[0, 0], orbits, outputs[0]) as rover,
        start_decoding(folder.base, options.rnxopt[1, 0], orbits, outputs[1]) as base,
    ):
        if solver is ambifix:
            ambifix.warm_up()  # RTKLIB is at work meanwhile.
        rover.finish()
        base.finish()
    for files, output in zip((folder.rover, folder.base), outputs, strict=True):
        yield load_receiver(files, output, orbits, options)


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
    answers = iter(solve([row.request for row in rows if row.request]))
    positioner.sum_up()
    return [row.answered(next(answers)) if row.request else row for row in rows]


class _Writer:
    def __init__(
        self,
        settings: dict[str, str],
        folder: Folder,
        rows: Sequence[Row],
        reference: list[float] | None,
        scratch: Path,
    ) -> None:
        self._options, self._layout, _ = options_of(settings)
        self._is_static = self._options.mode in _STATIC_MODES
        self._rows = rows
        self._format = Format(self._layout, scratch)
        comments = []
        if self._layout.outhead:
            comments += [f"inp file  : {source}" for source in folder.sources]
            comments += [
                f"obs start : {self._date(rows[0])}",
                f"obs end   : {self._date(rows[-1])}",
            ]
        if self._layout.outopt:
            comments += self._format.describe(self._options)
        self._header = self._format.header(comments, reference)

    def write_positions(self, path: Path) -> list[Path]:
        rows = self._rows
        if self._layout.solstatic and self._is_static:
            rows = [single_row(rows, self._options.soltype == rtklib.SOLTYPE_BACKWARD)]
        elif self._layout.solstatic:
            remark("out-solstatic is not used, since pos1-posmode is not static.")
        return self._write(path, rows)

    def write_events(self, beside: Path, times: Sequence[float], alert_limit: float) -> list[Path]:
        events = rows_at(times, self._rows, alert_limit, self._is_static)
        if poor := sum(not event.is_fixed for event in events):
            remark(f"{poor:,} of {len(events):,} camera events are not fixed. Their rows say so.")
        path = beside.with_name(f"{beside.stem}_events.pos")
        if self._layout.outhead and self._layout.posf != rtklib.SOLF_NMEA:
            check_is_ours(path)
        # Photos are paired with rows by their order, so no setting may leave a row out.
        self._layout.maxsolstd = self._layout.nmeaintv[0] = 0.0
        return self._write(path, events)

    def _write(self, path: Path, rows: Iterable[Row]) -> list[Path]:
        with open_output(path) as file:
            file.write(self._header)
            file.writelines(map(self._format.line, rows))
        return [path]

    def _date(self, row: Row) -> str:
        """In the time system of the output, and then as GPS's week and second."""
        name, hours = _TIME_SYSTEMS[self._layout.times]
        time = shown = as_time(round(row.time_s, 1))
        if self._layout.times != rtklib.TIMES_GPST:
            shown = rtklib.timeadd(rtklib.gpst2utc(time), 3600.0 * hours)
        week = rtklib.Arr1Dint(1)
        seconds = rtklib.time2gpst(time, week)
        return f"{rtklib.time2str(shown, ' ' * 40, 1)} {name} (week{week[0]:04} {seconds:8.1f}s)"


def _copy_status(status: Path, output: Path) -> Path:
    path = output.with_name(f"{output.name}.stat")
    with status.open("rb") as source, open_output(path) as file:
        shutil.copyfileobj(source, file)
    return path


def _draw(tracks: Sequence[Track], path: Path) -> Path:
    from ambifix_cli.rtk.picture import figure_of_tracks  # Matplotlib takes a second to load.

    try:
        figure_of_tracks(tracks).savefig(path, dpi=100)
    except (OSError, ValueError) as error:
        raise FileError(f"{path} cannot be written: {error}") from None
    return path
