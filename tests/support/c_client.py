"""The C client through ctypes."""

import ctypes
import shutil
import subprocess
import time
from ctypes import POINTER, c_char, c_char_p, c_double, c_int, c_long, c_uint, c_void_p

import numpy as np
import pytest

from tests.support.corpus import PROJECT

SOURCES = PROJECT / "clients/c"
CAN_BUILD = bool(shutil.which("cc") and shutil.which("curl-config"))
needs_compiler = pytest.mark.skipif(not CAN_BUILD, reason="no C compiler, or no libcurl")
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
Residual = structure(
    satellite=c_char * 8,
    band=c_int,
    channel=c_int,
    flags=c_uint,
    **dict.fromkeys(("phase", "code", "wavelength", "azimuth", "elevation", "cn0"), c_double),
)
Setup = structure(
    time_s=c_double,
    rover_position=c_double * 3,
    base_position=c_double * 3,
    age_s=c_double,
    base_id=c_int,
    is_static=c_int,
    known_length=c_double,
    length_sigma=c_double,
)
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
    library.ambifix_track.argtypes = library.ambifix_resolve.argtypes
    for function in (
        library.ambifix_set_id,
        library.ambifix_has_warning,
        library.ambifix_write_requests,
    ):
        function.argtypes = [c_void_p, c_char_p]
    library.ambifix_keep_requests.argtypes = [c_void_p, c_int]
    return library


def as_residuals(request):
    """The arguments of `ambifix_track` for a request to `track`."""
    n = len(request["labels"])
    names = ("phases", "codes", "wavelengths", "azimuths", "elevations", "cn0")
    numbers = np.array([request.get(name, [0] * n) for name in names], float).T
    channels = request.get("channels", [None] * n)
    slipped = request.get("slipped", ())
    residuals = [
        Residual(label[:3].encode(), int(label[-1]), channels[i] or 0, i in slipped, *numbers[i])
        for i, label in enumerate(request["labels"])
    ]
    positions = (tuple(request[name]) for name in ("rover_position", "base_position"))
    setup = Setup(request["time_s"], *positions, request.get("age_s", 0))
    return setup, (Residual * n)(*residuals)


class Handle:
    """One `ambifix_rover`. `seconds` is the time spent inside its calls."""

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

    def track(self, setup, residuals):
        result = Result()
        start = time.perf_counter()
        status = self.library.ambifix_track(
            self.pointer, ctypes.byref(setup), residuals, len(residuals), ctypes.byref(result)
        )
        self.seconds += time.perf_counter() - start
        return status, result
