"""RTKLIB-EX's own post-processor, for a comparison or for the status of its floats."""

import argparse
from pathlib import Path
from typing import Any

import pyrtklib5 as rtklib

from ambifix_cli.readers.complaints import FileError
from ambifix_cli.rtk.child import Child
from ambifix_cli.rtk.conf import options_of

# A form that RTKLIB reads back without loss.
_EXACT = {
    "out-outhead": "on",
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


def start_postpos(
    settings: dict[str, str], inputs: list[str], output: Path, arguments: argparse.Namespace
) -> Child:
    """With a moving base, each solution is a baseline in east, north and up."""
    is_moving = options_of(settings)[0].mode == rtklib.PMODE_MOVEB
    settings = settings | _EXACT | {"out-solformat": "enu" if is_moving else "xyz"}
    return Child("postpos", settings, inputs, str(output), arguments.start, arguments.end)


def read_run(child: Child, output: Path) -> Any:
    """RTKLIB's `solbuf_t`."""
    errors = child.finish()
    if not output.exists():
        raise FileError(f"RTKLIB gave up: {'; '.join(errors) or 'it found nothing to process'}.")
    buffer = rtklib.solbuf_t()
    rtklib.readsol([str(output)], 1, buffer)
    return buffer
