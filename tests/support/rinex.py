"""The RINEX files that cssrlib ships: a static 5 km baseline, 60 epochs at 1 Hz.

The data are by Rui Hirokawa and GSI Japan.
"""

from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

import numpy as np
import pyrtklib5 as rtklib

DATA = Path(find_spec("cssrlib").origin).parent / "data"
ROVER, BASE, ORBITS = (DATA / name for name in ("SEPT078M1.21O", "3034078M1.21O", "SEPT078M.21P"))
TRUTH = np.array([-3962108.673, 3381309.574, 3668678.638])
BASE_POSITION = [-3959400.631, 3385704.533, 3667523.111]


def new_filter(**settings):
    """RTKLIB-EX with its own resolution off."""
    defaults, rtk = rtklib.rtk_t(), rtklib.rtk_t()
    rtklib.rtkinit(defaults, rtklib.prcopt_default)
    options = defaults.opt
    systems = rtklib.SYS_GPS | rtklib.SYS_GAL | rtklib.SYS_QZS
    for name, value in ({"modear": 0, "glomodear": 0, "navsys": systems} | settings).items():
        setattr(options, name, value)
    for i, value in enumerate(BASE_POSITION):
        options.rb[i] = value
    rtklib.rtkinit(rtk, options)
    rtklib.rtkfree(defaults)
    return rtk


def run(rtk, spoil=None):
    """Yields the orbits after each `rtkpos`. `spoil` may change an epoch's observations first."""
    observations = rtklib.obs_t()
    nav = rtklib.nav_t()
    for receiver, path in ((1, ROVER), (2, BASE), (0, ORBITS)):
        rtklib.readrnx(str(path), receiver, "", observations, nav, rtklib.sta_t())
    rtklib.sortobs(observations)
    rtklib.uniqnav(nav)
    records = (observations.data[i] for i in range(observations.n))
    for epoch, (_, group) in enumerate(groupby(records, lambda each: each.time.time)):
        own = list(group)
        if spoil:
            spoil(epoch, own)
        packed = rtklib.Arr1Dobsd_t(len(own))
        for i, each in enumerate(own):
            packed[i] = each
        rtklib.rtkpos(rtk, packed[0], len(own), nav)
        yield nav


def position_of(rtk):
    return np.array([rtk.sol.rr[i] for i in range(3)])


def troubles(epoch, observations):
    """At the rover, G17 slips at epoch 20, and G19 is half a cycle off from 30 to 39, flagged."""
    for each in observations:
        if each.rcv == 1 and each.sat == 17 and epoch >= 20:
            each.L[0] += 7
            each.LLI[0] = rtklib.LLI_SLIP * (epoch == 20)
        if each.rcv == 1 and each.sat == 19 and 30 <= epoch < 40:
            each.L[0] += 0.5
            each.LLI[0] = rtklib.LLI_HALFC
