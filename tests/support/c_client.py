"""The C client through ctypes, on the states of pyrtklib5's filter."""

import ctypes
import shutil
import subprocess
import time
from ctypes import POINTER, c_char, c_char_p, c_double, c_int, c_long, c_uint, c_void_p

import numpy as np
import pyrtklib5 as rtklib

from tests.support.corpus import PROJECT

SOURCES = PROJECT / "clients/c"
CAN_BUILD = bool(shutil.which("cc") and shutil.which("curl-config"))
ANSWERED, NOTHING_TO_ASK, REFUSED, UNAVAILABLE = range(4)
SLIP, HALF_CYCLE = 1, 2


def structure(**fields):
    return type("Structure", (ctypes.Structure,), {"_fields_": list(fields.items())})


DOUBLES = POINTER(c_double)
Options = structure(
    url=c_char_p, api_key=c_char_p, timeout_ms=c_long, alert_limit=c_double, memory=c_char_p
)
Signal = structure(index=c_int, satellite=c_char * 8, band=c_int, channel=c_int, flags=c_uint)
Filter = structure(n=c_int, x=c_void_p, P=c_void_p, p=c_int, position=c_int, time_s=c_double)
Result = structure(
    **dict.fromkeys(("fixed", "accepted"), c_int),
    **dict.fromkeys(
        ("probability", "protection_level", "horizontal_level", "vertical_level", "ratio"), c_double
    ),
    **dict.fromkeys(("x", "P"), DOUBLES),
    n_fixed=c_int,
    **dict.fromkeys(("combinations", "values"), DOUBLES),
    message=c_char_p,
)


def build(folder):
    flags = "CFLAGS=-O2 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror"
    subprocess.run(["make", "-s", "-C", SOURCES, f"BUILD={folder}", flags], check=True)
    library = ctypes.CDLL(f"{folder}/libambifix.so")
    library.ambifix_open.restype, library.ambifix_memory.restype = c_void_p, c_char_p
    library.ambifix_close.argtypes = library.ambifix_memory.argtypes = [c_void_p]
    library.ambifix_resolve.argtypes = [c_void_p] * 3 + [c_int, c_void_p]
    return library


class Handle:
    """One `ambifix_rover`. `seconds` is the time spent inside `ambifix_resolve`."""

    def __init__(self, library, url, **options):
        self.library, self.seconds = library, 0.0
        options = {"timeout_ms": 60_000} | options  # The machine may be busy.
        self.pointer = library.ambifix_open(ctypes.byref(Options(url.encode(), **options)))

    def __del__(self):
        self.library.ambifix_close(self.pointer)

    def call(self, x, covariance, p, signals, time_s=0.0, position=0):
        x, covariance, result = np.array(x), np.asfortranarray(covariance), Result()
        state = Filter(len(x), x.ctypes.data, covariance.ctypes.data, p, position, time_s)
        listed, start = (Signal * len(signals))(*signals), time.perf_counter()
        status = self.library.ambifix_resolve(
            self.pointer, ctypes.byref(state), listed, len(signals), ctypes.byref(result)
        )
        self.seconds += time.perf_counter() - start
        return status, result

    def resolve(self, rtk, nav):
        """What rtklib_adapter.c does. Only the states in use are copied, since that is slow."""
        p, signals, states = 6 if rtk.opt.dynamics else 3, [], list(range(rtk.na))
        solved = rtk.sol.stat in (rtklib.SOLQ_FLOAT, rtklib.SOLQ_FIX)
        for index, value in enumerate(rtk.x[rtk.na : rtk.nx] if solved else (), rtk.na):
            band, place = divmod(index - rtk.na, rtklib.MAXSAT)
            if value != 0 and rtk.ssat[place].vsat[band]:
                rtklib.satno2id(place + 1, name := rtklib.Arr1Dchar(8))
                frequency = rtklib.sat2freq(place + 1, rtklib.CODE_L1C, nav)
                channel = round((frequency - rtklib.FREQ1_GLO) / rtklib.DFRQ1_GLO)
                flags = rtk.ssat[place].slip[band] & 3
                signals.append(Signal(len(states), name[0].encode(), band + 1, channel, flags))
                states.append(index)
        matrix, size, moment = rtk.P, rtk.nx, rtk.sol.time
        covariance = [[matrix[i + j * size] for j in states] for i in states]
        x = [rtk.x[i] for i in states]
        status, result = self.call(x, covariance, p, signals, moment.time + moment.sec)
        if min(covariance[i][i] for i in range(3)) < -1:
            rtk.x[0] = rtk.x[1] = rtk.x[2] = 0
        if status == ANSWERED:
            for i in range(p):
                rtk.sol.rr[i] = result.x[i]
            rtk.sol.stat = rtklib.SOLQ_FIX if result.fixed else rtklib.SOLQ_FLOAT
        return status, result
