"""Working requests for the schema, by path, and the answer to each path's first.

`python -m ambifix_service.api.examples` computes those answers again.
"""

import json
import math
from pathlib import Path
from typing import Any

from ambifix_service.api.routes import ROUTES
from ambifix_service.wire.encode import encode

# They are stored, since the schema is served before any kernel has been compiled.
ANSWERS = Path(__file__).with_name("answers.json")

_EPOCH = {
    "ambiguities": [5.03, -2.96, 11.02],
    "covariance": [[0.031, 0.024, 0.018], [0.024, 0.029, 0.021], [0.018, 0.021, 0.026]],
}
_WITH_POSITION = {
    **_EPOCH,
    "labels": ["G05", "G13", "G20"],
    "parameters": {
        "values": [12.345],
        "covariance": [[0.002]],
        "cross_covariance": [[5e-3, 4e-3, 3e-3]],
    },
}
_ONE_WEAK = {
    "ambiguities": [5.03, -2.96, 11.47],
    "covariance": [[0.009], [0.004, 0.008], [0.003, 0.002, 0.9]],
    "labels": ["G05", "G13", "G20"],
}
_THESIS = [[0.0865, -0.0364], [-0.0364, 0.0847]]
_SATELLITES = ["G02", "G05", "G07", "G13", "G15", "G20", "G24"]
_SKY = [(20, 78), (65, 35), (130, 52), (190, 21), (245, 44), (310, 28), (345, 15)]
_RESIDUALS = {
    "time_s": 0,
    "rover_position": [-3962108.0, 3381309.0, 3668678.0],
    "base_position": [-3961900.0, 3381500.0, 3668730.0],
    "labels": [f"{name}:f{band}" for band in (1, 2) for name in _SATELLITES],
    "phases": [
        *(-0.938, 0.604, 0.933, 0.716, -0.439, 1.3, 1.748),
        *(-1.78, -1.028, 0.926, 0.306, -1.96, -0.818, 0.222),
    ],
    "codes": [
        *(-0.45, -1.09, -0.83, -0.03, 0.01, 0.02, 0.3),
        *(-0.86, -0.59, -1.17, -0.27, -0.28, 0.11, 0.29),
    ],
    "wavelengths": [0.190293673] * 7 + [0.244210213] * 7,
    "azimuths": [azimuth for azimuth, _ in _SKY] * 2,
    "elevations": [elevation for _, elevation in _SKY] * 2,
}
_EQUATOR = 6378137.0  # There east, north and up are y, z and x.


def _observed_at(east: float) -> dict[str, Any]:
    """A receiver so many metres east of longitude 0, which measures without noise."""
    satellites = []
    for k, (name, angles) in enumerate(zip(_SATELLITES, _SKY, strict=True)):
        azimuth, elevation = map(math.radians, angles)
        level = 2.1e7 * math.cos(elevation)
        x = round(_EQUATOR + 2.1e7 * math.sin(elevation))
        y, z = round(level * math.sin(azimuth)), round(level * math.cos(azimuth))
        metres = math.dist((x, y, z), (_EQUATOR, east, 0)) + 2.4 / math.sin(elevation)
        metres += 7.2921151467e-5 * (x * east - y * _EQUATOR) / 299792458
        signals = [
            {"code": code, "pseudorange": round(metres, 2), "phase": round(metres / cycle + k, 3)}
            for code, cycle in (("1C", 299.792458 / 1575.42), ("2W", 299.792458 / 1227.6))
        ]
        satellites.append({"id": name, "position": [x, y, z], "clock_s": 0, "signals": signals})
    return {"time_s": 1316327400, "satellites": satellites}


_OBSERVATIONS = {
    "rover": _observed_at(50),
    "base": _observed_at(0) | {"position": [_EQUATOR, 0, 0]},
}

EXAMPLES: dict[str, dict[str, Any]] = {
    "/fix": {
        "The two best candidates": _EPOCH,
        "With labels and a parameter": _WITH_POSITION,
        "Single differences, as a filter holds them": {
            "ambiguities": [5.38, -2.61, 0.35],
            "covariance": [[9.031], [9.024, 9.029], [9.0, 9.0, 9.0]],
            "groups": ["L1", "L1", "L1"],
        },
    },
    "/validate": {
        "The default test": _WITH_POSITION,
        "A fixed ratio of 3": {**_EPOCH, "threshold": 3},
        "The rates of the outcomes": {**_EPOCH, "test": "difference", "include": ["rates"]},
    },
    "/par": {
        "One satellite has just risen": _ONE_WEAK,
        "A rover's first epoch": {**_WITH_POSITION, "memory": "", "time_s": 0},
        "By success rate": {**_ONE_WEAK, "strategy": "success_rate", "min_success_rate": 0.999},
        "The wide lane first": {
            "ambiguities": [7.31, 4.28],
            "covariance": [[4.0, 3.99], [3.99, 3.99]],
            "strategy": "cascade",
            "stages": [[[1, -1]], [[1, 0]]],
        },
    },
    "/track": {"A rover's first epoch": _RESIDUALS},
    "/track/batch": {"One rover": {"problems": [{"id": "rover-1", **_RESIDUALS}]}},
    "/rtk": {"A rover's first epoch": _OBSERVATIONS},
    "/rtk/batch": {"One rover": {"problems": [{"id": "rover-1", **_OBSERVATIONS}]}},
    "/smooth": {"Two epochs": {"epochs": [_RESIDUALS, _RESIDUALS | {"time_s": 1}]}},
    "/success-rate": {"Bounds and a simulation": {"covariance": _THESIS, "samples": 10000}},
    "/float": {
        "Code and phase on L1 and L2": {
            "observations": [20.12, 19.87, 20.953, 19.266],
            "observation_covariance": [
                [0.04, 0, 0, 0],
                [0, 0.04, 0, 0],
                [0, 0, 1.6e-5, 0],
                [0, 0, 0, 1.6e-5],
            ],
            "ambiguity_design": [[0, 0], [0, 0], [0.190294, 0], [0, 0.24421]],
            "parameter_design": [[1], [1], [1], [1]],
        }
    },
    "/plan": {
        "One pair of satellites": {"signals": ["L1", "L2"]},
        "Seven satellites on one frequency": {
            "signals": ["L1"],
            "sky": [{"azimuth": azimuth, "elevation": elevation} for azimuth, elevation in _SKY],
            "elevation_weighting": {},
        },
    },
    "/cascade": {
        "Three GPS signals": {
            "signals": ["L1", "L2", "L5"],
            "code_sigma": 0.4,
            "phase_sigma": 0.003,
            "pairs": [
                {
                    "label": "G10-G32",
                    "code": [[20.2, 19.7, 20.1]],
                    "phase": [[20.953, 19.266, 22.804]],
                }
            ],
        }
    },
}
for _path in ("/fix", "/validate", "/par"):
    _problems = [{"id": "rover-1", **_EPOCH}, {"id": "rover-2", **_ONE_WEAK}]
    EXAMPLES[f"{_path}/batch"] = {"Two rovers": {"problems": _problems}}


def _compute_answers() -> dict[str, Any]:
    answers = {}
    for route in ROUTES:
        request = next(iter(EXAMPLES[route.path].values()))
        problems = request["problems"] if route.batch else [request]
        results = [json.loads(encode(route.call(problem))) for problem in problems]
        answers[route.path] = {"results": results} if route.batch else results[0]
    return answers


if __name__ == "__main__":
    lines = [f"{json.dumps(path)}: {json.dumps(each)}" for path, each in _compute_answers().items()]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
