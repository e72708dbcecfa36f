"""RTKLIB-EX's own post-processor as a peer, and the files that it writes."""

import re
import subprocess
import sys

import numpy as np
import pyrtklib5 as rtklib

from tests.support.rinex import BASE, BASE_POSITION, ORBITS, ROVER, TRUTH

AT_BASE = "--base-position=" + ",".join(map(str, BASE_POSITION))
SETTINGS = {"pos1-navsys": 25, "pos2-arthres1": 1000, "ant2-postype": "xyz"}
SETTINGS |= {f"ant2-pos{i}": value for i, value in enumerate(BASE_POSITION, 1)}
_PROGRAM = """import sys, pyrtklib5 as r
conf, output, *files = sys.argv[1:]
options = r.prcopt_t(), r.solopt_t(), r.filopt_t()
r.resetsysopts(), r.loadopts(conf, r.sysopts[0]), r.getsysopts(*options)
r.postpos(r.gtime_t(), r.gtime_t(), 0.0, 0.0, *options, files, len(files), output, "", "")"""


def write_conf(path, **changes):
    settings = SETTINGS | {name.replace("__", "-"): value for name, value in changes.items()}
    path.write_text("".join(f"{name:19}={value}\n" for name, value in settings.items()))
    return path


def postpos(conf, output, files=(ROVER, BASE, ORBITS)):
    subprocess.run([sys.executable, "-c", _PROGRAM, conf, output, *files], capture_output=True)
    return output


def read_pos(path):
    """As RTKPLOT reads it: rows of the time, the status and the position, and then the base."""
    buffer = rtklib.solbuf_t()
    assert rtklib.readsol([str(path)], 1, buffer)
    solutions = [buffer.data[i] for i in range(buffer.n)]
    rows = [[s.time.time + s.time.sec, s.stat, s.rr[0], s.rr[1], s.rr[2]] for s in solutions]
    return np.array(rows), list(buffer.rb)


def changed(source, target, old, new):
    text = source.read_text()
    assert old in text
    target.write_text(text.replace(old, new))
    return target


def solutions(path):
    """The errors and the statuses."""
    rows, _ = read_pos(path)
    return np.linalg.norm(rows[:, 2:] - TRUTH, axis=1), rows[:, 1].tolist()


def epochs_of(path):
    header, *epochs = re.split(r"(?m)^(?=> )", path.read_text())
    return header, epochs
