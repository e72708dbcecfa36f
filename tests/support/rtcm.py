"""RTCM 3 from the RINEX files that cssrlib ships, by RTKLIB's encoder."""

import math
from itertools import groupby

import pyrtklib5 as rtklib

from examples.demo import encode
from tests.support.rinex import BASE, BASE_POSITION, ORBITS

LIGHT = 299_792_458.0


def base_epochs():
    observations, nav = rtklib.obs_t(), rtklib.nav_t()
    for path in (BASE, ORBITS):
        rtklib.readrnx(str(path), 2, "", observations, nav, rtklib.sta_t())
    records = [observations.data[i] for i in range(observations.n)]
    for _, epoch in groupby(records, lambda each: each.time.time):
        yield list(epoch), nav


def move(epoch, nav, position):
    """Changes the observations to those of a virtual base at this position."""
    n = len(epoch)
    packed = rtklib.Arr1Dobsd_t(n)
    for i, each in enumerate(epoch):
        packed[i] = each
    states, clocks, variances = (rtklib.Arr1Ddouble(size * n) for size in (6, 2, 1))
    health = rtklib.Arr1Dint(n)
    rtklib.satposs(epoch[0].time, packed[0], n, nav, 0, states, clocks, variances, health)
    for i, each in enumerate(epoch):
        satellite = [states[6 * i + axis] for axis in range(3)]
        step = math.dist(satellite, position) - math.dist(satellite, BASE_POSITION)
        for band in range(3):
            if each.L[band] and each.P[band]:
                each.P[band] += step
                each.L[band] += step * rtklib.sat2freq(each.sat, each.code[band], nav) / LIGHT


def write_rtcm(path, messages=lambda k: (1077, 1097), station=None, change=None):
    """`station` gives an epoch's position and antenna height, or None for no such message."""
    station = station or (lambda k: (BASE_POSITION, 0.0))
    rtcm = rtklib.rtcm_t()
    rtklib.init_rtcm(rtcm)
    frames = []

    for k, (epoch, nav) in enumerate(base_epochs()):
        if change:
            change(k, epoch, nav)
        rtcm.time, rtcm.obs.n = epoch[0].time, len(epoch)
        for i, each in enumerate(epoch):
            rtcm.obs.data[i] = each
        for kind in messages(k):
            frames.append(encode(rtcm, kind, kind != messages(k)[-1]))
        if stated := station(k):
            for axis in range(3):
                rtcm.sta.pos[axis] = stated[0][axis]
            rtcm.sta.hgt = stated[1]
            frames.append(encode(rtcm, 1006))
    path.write_bytes(b"".join(frames))
    return path
