"""cssrlib's RTK engine on the RINEX files that it ships, with /par and its memory as the solver.

Usage: python examples/rtk_engine.py [URL]
The data are by Rui Hirokawa and GSI Japan: a static 5 km baseline, 60 epochs at 1 Hz.
"""

import sys
from importlib.resources import files

import numpy as np
from cssrlib import gnss, peph, rinex, rtk

from ambifix_service.client import Client

DATA = files("cssrlib") / "data"
ROVER = [-3962108.673, 3381309.574, 3668678.638]
BASE = [-3959400.631, 3385704.533, 3667523.111]
EPOCHS, FIXED, TOLERANCE_M = 60, 4, 0.02


def solver(engine, rover, answers):
    """In the form of cssrlib's `resamb_lambda`: the count fixed, and the state given the fix."""
    nav, first = engine.nav, engine.nav.na

    def label(pair):
        (signal, reference), (_, other) = (divmod(i - first, gnss.uGNSS.MAXSAT) for i in pair)
        return f"{gnss.sat2id(reference + 1)}-{gnss.sat2id(other + 1)}:f{signal + 1}"

    def resolve(satellites, *_):
        pairs = engine.ddidx(nav, satellites)
        if len(pairs) == 0:
            return 0, nav.x
        difference = np.eye(nav.nx)[pairs[:, 0]] - np.eye(nav.nx)[pairs[:, 1]]
        cross = nav.P @ difference.T
        answer = rover.par(
            difference @ nav.x,
            difference @ cross,
            labels=[label(pair) for pair in pairs],
            parameters={
                "values": nav.x[:first],
                "covariance": nav.P[:first, :first],
                "cross_covariance": cross[:first],
            },
            time_s=nav.t.time,
        )
        answers.append(answer)
        if not answer.accepted:
            return 0, nav.x
        nav.xa, nav.Pa = answer.parameters.values.copy(), answer.parameters.covariance.copy()
        # The engine holds what is marked as fixed, so those that stay floats are unmarked.
        for each in answer.left_out:
            signal, satellite = divmod(pairs[each.index, 1] - first, gnss.uGNSS.MAXSAT)
            nav.fix[satellite, signal] = 1
        state = np.r_[nav.xa, nav.x[first:]]
        state[pairs[:, 1]] = nav.x[pairs[:, 0]] - answer.ambiguities
        return answer.n_fixed, state

    return resolve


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
    rover = receiver("SEPT078M1.21O", ["G1C", "G2W", "E1C", "E5Q"])
    base = receiver("3034078M1.21O", ["G1C", "G2W", "E1X", "E5X"])
    state = gnss.Nav()
    rover.decode_nav(str(DATA / "SEPT078M.21P"), state)
    state.rb, state.rcv_ant, state.rcv_ant_b = BASE, ideal_antenna(), ideal_antenna()
    engine = rtk.rtkpos(state, rover.pos)
    engine.resamb_lambda = solver(engine, client.rover(), answers)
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
