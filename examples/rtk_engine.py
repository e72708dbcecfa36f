"""cssrlib's RTK engine on the RINEX files that it ships, with ambifix as its solver.

Usage: python examples/rtk_engine.py [URL]
The data are by Rui Hirokawa and GSI Japan: a static 5 km baseline, 60 epochs at 1 Hz.
"""

import sys
from importlib.resources import files

import numpy as np
from cssrlib import gnss, peph, pppssr, rinex, rtk

from ambifix_service.client import Client

DATA = files("cssrlib") / "data"
ROVER = [-3962108.673, 3381309.574, 3668678.638]
BASE = [-3959400.631, 3385704.533, 3667523.111]
EPOCHS, FIXED, TOLERANCE_M = 60, 4, 0.02


def solver(client, answers):
    """In the form of cssrlib's `mlambda`. The engine fixes only if the count is above 0."""

    def mlambda(floats, covariance, **_):
        answer = client.validate(floats, covariance)
        answers.append(answer)
        integers = np.column_stack([each.ambiguities for each in answer.candidates]).astype(float)
        norms = [each.squared_norm for each in answer.candidates]
        return integers, norms, len(floats) * answer.accepted, answer.success_rate.bootstrapped

    return mlambda


def receiver(name, bands):
    reader = rinex.rnxdec()
    reader.setSignals(
        [gnss.rSigRnx(f"{band[0]}{kind}{band[1:]}") for band in bands for kind in "CLS"]
    )
    reader.decode_obsh(str(DATA / name))
    return reader


def ideal_antenna():
    """The package has no antenna file. On so short a baseline, no corrections serve."""
    antenna = peph.pcv_t()
    antenna.zen = [0, 90, 5]
    for band in ("G1", "G2", "E1", "E5"):
        signal = gnss.rSigRnx(f"{band[0]}L{band[1]}").toAtt()
        antenna.off[signal], antenna.var[signal] = np.zeros(3), np.zeros(19)
    return antenna


def fixed_errors(client, answers):
    """The distance from the true position, in metres, at each epoch that was fixed."""
    pppssr.mlambda = solver(client, answers)
    rover = receiver("SEPT078M1.21O", ["G1C", "G2W", "E1C", "E5Q"])
    base = receiver("3034078M1.21O", ["G1C", "G2W", "E1X", "E5X"])
    state = gnss.Nav()
    rover.decode_nav(str(DATA / "SEPT078M.21P"), state)
    state.rb, state.rcv_ant, state.rcv_ant_b = BASE, ideal_antenna(), ideal_antenna()
    engine = rtk.rtkpos(state, rover.pos)
    state.thresar = 1  # The service decides, so the engine's own ratio test is off.
    errors = []
    for epoch in range(EPOCHS):
        at_rover, at_base = rinex.sync_obs(rover, base)
        if epoch == 0:
            state.t = at_rover.t
        engine.process(at_rover, obsb=at_base)
        if state.smode == FIXED:
            errors.append(np.linalg.norm(state.xa[:3] - ROVER))
    return np.array(errors)


if __name__ == "__main__":
    decisions = []
    with Client(*sys.argv[1:2]) as service:
        distances = fixed_errors(service, decisions)
    good = int((distances <= TOLERANCE_M).sum())
    print(f"{good} of {EPOCHS} epochs fixed within 2 cm")
    # At an epoch with no usable phase, the engine asks nothing and keeps its last solution.
    accepted = sum(each.accepted for each in decisions)
    print(f"the service accepted {accepted} of {len(decisions)} requests")
    if len(distances):
        median, largest = 1e3 * np.percentile(distances, [50, 100])
        print(f"median error {median:.1f} mm, largest {largest:.1f} mm")
    sys.exit(good < EPOCHS)
