"""RTKLIB's long routines, each in a process of its own.

They keep global state, print as they go, cannot be interrupted, and may crash on a damaged file.
"""

import json
import re
import subprocess
import sys
import tempfile
from typing import Any, Self

import numpy as np
import pyrtklib5 as rtklib

from ambifix_cli.readers.complaints import FileError
from ambifix_cli.rtk import decoding
from ambifix_cli.rtk.conf import options_of

_RINEX_VERSION = 304
_SAME_EPOCH_S = 0.005
_OUTPUTS = 9  # That `convrnx` takes. The first two are the observations and the orbits.


def _time(seconds: float | None) -> Any:
    """None is RTKLIB's zero, which sets no bound."""
    return rtklib.timeadd(rtklib.gtime_t(), seconds or 0.0)


def postpos(
    settings: dict[str, str], inputs: list[str], output: str, start: float | None, end: float | None
) -> None:
    options = options_of(settings)
    rtklib.postpos(
        _time(start), _time(end), 0.0, -1.0, *options, inputs, len(inputs), output, "", ""
    )


def decode(output: str, option: str, sources: list[dict[str, Any]]) -> None:
    """Writes one receiver's records, and the positions that its messages of RTCM 3 state."""
    tables = []
    stations = []
    for source in sources:
        if source["near"] is None:
            tables.append(decoding.read_rinex(source["path"], option, set(source["codes"])))
        else:
            table, own = decoding.read_rtcm(
                source["path"], option, source["near"], source["channels"]
            )
            tables.append(table)
            start = table["second"].min(initial=2**62) - 1.0
            stations += [[max(time, start), *position] for time, *position in own]
    np.savez(output, records=np.concatenate(tables), stations=np.reshape(stations, (-1, 4)))


def convert(
    kind: str, log: str, observations: str, orbits: str, near: float, channels: dict[str, int]
) -> None:
    """RTCM 3 has no week, so it needs a time that is `near` its own."""
    options = rtklib.rnxopt_t()
    for name, channel in channels.items():
        options.glofcn[int(name[1:]) - 1] = channel + 8
    options.rnxver = _RINEX_VERSION
    options.obstype = rtklib.OBSTYPE_ALL
    options.navsys = rtklib.SYS_ALL
    options.freqtype = rtklib.FREQTYPE_ALL
    options.ttol = _SAME_EPOCH_S
    options.trtcm = _time(near)
    for system in range(rtklib.RNX_NUMSYS):
        for code in range(rtklib.MAXCODE):
            options.mask[system, code] = "1"
    outputs = [observations, orbits] + [""] * (_OUTPUTS - 2)
    rtklib.convrnx(getattr(rtklib, f"STRFMT_{kind}"), options, log, outputs)


class Child:
    """Runs the function of this module that has the `name`, while the `with` block lasts."""

    def __init__(self, name: str, *arguments: Any) -> None:
        self._call = json.dumps([name, arguments])

    def __enter__(self) -> Self:
        self._log = tempfile.TemporaryFile()
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=self._log, stderr=self._log
        )
        assert self._process.stdin is not None
        with self._process.stdin as pipe:
            pipe.write(self._call.encode())
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        self._log.close()

    def finish(self) -> list[str]:
        """The errors that RTKLIB printed."""
        status = self._process.wait()
        if status != 0:
            raise FileError(f"RTKLIB stopped with the status {status}. A file may be damaged.")
        self._log.seek(0)
        return re.findall(r"error : ([^\r\n]*)", self._log.read().decode(errors="replace"))


if __name__ == "__main__":
    called, given = json.load(sys.stdin)
    routines: dict[str, Any] = {"postpos": postpos, "convert": convert, "decode": decode}
    routines[called](*given)
