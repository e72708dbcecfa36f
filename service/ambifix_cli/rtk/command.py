"""The command itself: run the filter, write the .pos file, compare and draw."""

import argparse
import math
import os
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pyrtklib5 as rtklib
from tqdm import tqdm

from ambifix import ProblemError, Rover
from ambifix.engines.rtklib import Resolver
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk.engine import engine, settings
from ambifix_cli.rtk.picture import figure_of_tracks
from ambifix_cli.rtk.rinex import Recording
from ambifix_cli.rtk.tracks import Track, comparison
from ambifix_cli.statuses import (
    ACCEPTED,
    BAD_INPUT,
    NO_SERVICE,
    REJECTED,
    fail,
    is_the_services_fault,
)
from ambifix_service.client import Client
from ambifix_service.errors import ServiceError


def run(arguments: argparse.Namespace) -> int:
    url = arguments.url and (arguments.url if "://" in arguments.url else f"http://{arguments.url}")
    try:
        with ExitStack() as stack:
            rover = Rover()
            if url:
                key = os.environ.get("AMBIFIX_API_KEY")
                rover = stack.enter_context(Client(url, api_key=key)).rover()
            return _process(arguments, Resolver(rover, arguments.alert_limit))
    except (FileError, ProblemError) as error:
        return fail(str(error), BAD_INPUT)
    except (ServiceError, httpx.HTTPError, httpx.InvalidURL) as error:
        return fail(f"{url} could not answer: {error}", NO_SERVICE)


def _process(arguments: argparse.Namespace, resolver: Resolver) -> int:
    recording = Recording(arguments.rover, arguments.base, arguments.orbits)
    options, layout = settings(arguments, recording)
    path = arguments.output or Path(f"{arguments.rover.name.split('.')[0]}.pos")
    inputs = [arguments.rover, arguments.base, *arguments.orbits]
    if path.exists() and any(map(path.samefile, inputs)):
        raise FileError(f"{path} is one of the inputs. Name another output.")
    tracks = [_our_track(recording, options, resolver, _open_pos(path, options, layout), layout)]
    if np.isnan(tracks[0].positions).all():
        raise FileError(
            "No epoch has a position. Check that the orbits, the base and --systems have the "
            "rover's satellites."
        )
    if arguments.compare or arguments.plot:
        tracks.append(_rtklibs_track(recording, options))
    print(*(track.summary() for track in tracks), sep="\n")
    if len(tracks) > 1:
        print(comparison(*tracks))
    print(f"Wrote {path}")
    if arguments.plot:
        try:
            figure_of_tracks(tracks, arguments.alert_limit).savefig(arguments.plot, dpi=100)
        except (OSError, ValueError) as error:
            raise FileError(f"{arguments.plot} cannot be written: {error}") from None
        print(f"Wrote {arguments.plot}")
    return ACCEPTED if tracks[0].fixed.any() else REJECTED


def _open_pos(path: Path, options: Any, layout: Any) -> Any:
    """RTKLIB's handle on a file with a header. Letting go of the handle closes the file."""
    base = list(options.rb)
    if layout.posf != rtklib.SOLF_XYZ:
        rtklib.ecef2pos(options.rb, place := rtklib.Arr1Ddouble(3))
        base = [math.degrees(place[0]), math.degrees(place[1]), place[2]]
    header = "% program   : ambifix\n% ref pos   : {:.9f} {:.9f} {:.4f}\n%\n".format(*base)
    try:
        path.write_text("" if layout.posf == rtklib.SOLF_NMEA else header, newline="\r\n")
    except OSError as error:
        raise FileError(f"{path} cannot be written: {error.strerror}.") from None
    handle = rtklib.FileWrapper(str(path), "ab")
    rtklib.outsolhead(handle, layout)
    return handle


def _epochs(recording: Recording, name: str) -> Any:
    return tqdm(recording, name, unit="epoch", disable=None, leave=False, file=sys.stderr)


def _our_track(
    recording: Recording, options: Any, resolver: Resolver, output: Any, layout: Any
) -> Track:
    track, refusals = Track("ambifix"), Counter[str]()
    with engine(options, own_resolution=False) as rtk:
        for time, observations in _epochs(recording, track.name):
            rtklib.rtkpos(rtk, observations[0], len(observations), recording.nav)
            answer = None
            try:
                answer = resolver.resolve(rtk, recording.nav)
            except (ProblemError, ServiceError) as error:
                if error.field == "rtk.opt" or is_the_services_fault(error):
                    raise
                refusals[error.code] += 1
            rtklib.outsol(output, rtk.sol, rtk.rb, layout)
            estimate = answer.estimate if answer else None
            track.add(time, rtk.sol, estimate.protection_level if estimate else None)
    for code, count in refusals.items():
        remark(f"{count:,} epochs stay floats, since the filter's state was refused ({code}).")
    return track


def _rtklibs_track(recording: Recording, options: Any) -> Track:
    track = Track("RTKLIB")
    with engine(options, own_resolution=True) as rtk:
        for time, observations in _epochs(recording, track.name):
            rtklib.rtkpos(rtk, observations[0], len(observations), recording.nav)
            track.add(time, rtk.sol, None)
    return track
