"""Each antenna's height, model, masks and tides, as RTKLIB's settings describe them."""

from typing import Any

import numpy as np
import pyrtklib5 as rtklib

from ambifix_cli.positions.binding import as_time
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk.decoding import BANDS
from ambifix_cli.rtk.orbits import Orbits
from ambifix_cli.rtk.ranges import Antenna
from ambifix_cli.rtk.rinex import Observations

ROVER, BASE = range(2)
_ZENITH_ANGLES, _MASK_STEPS, _LOADING_TERMS = 19, 9, 2 * 11 * 3


def load_antenna(
    which: int, header: Observations, options: Any, files: Any, orbits: Orbits
) -> Antenna:
    """`options` and `files` are RTKLIB's, and `which` is ROVER or BASE."""
    name = options.anttype[which, 0]
    height = [options.antdel[which, axis] for axis in range(3)]
    if name == "*":
        name = header.antenna
        height = header.offsets[-1] if header.offsets else [0.0] * 3
    offsets = np.tile(height, (BANDS, 1))
    pattern = None
    models = _read_models(files.rcvantp[0])
    model = (
        rtklib.searchpcv(0, name, as_time(header.first_s), models) if name and models.n else None
    )
    if model is not None:
        offsets += _table(model.off, 3)
        pattern = _table(model.var, _ZENITH_ANGLES) if options.posopt[1] else None
    elif name and models.n:
        remark(f"file-rcvantfile has no antenna {name}, so no model is applied to it.")
    mask = options.snrmask
    least_cn0 = _table(mask.mask, _MASK_STEPS) if mask.ena[which] else None
    return Antenna(
        offsets, pattern, least_cn0, options.elmin, _tides(header, options, files, orbits)
    )


def load_satellite_antennas(files: Any, orbits: Orbits, time_s: float) -> None:
    """Precise orbits are those of the satellites' centres of mass."""
    if files.satantp[0] and not rtklib.readsap(files.satantp[0], as_time(time_s), orbits.nav):
        raise FileError(f"file-satantfile, {files.satantp[0]}, holds no antennas.")


def _read_models(path: str) -> Any:
    models = rtklib.pcvs_t()
    if path and not rtklib.readpcv(path, models):
        raise FileError(f"file-rcvantfile, {path}, holds no antennas.")
    return models


def _table(rows: Any, width: int) -> Any:
    return np.array([[rows[band, k] for k in range(width)] for band in range(BANDS)])


def _tides(
    header: Observations, options: Any, files: Any, orbits: Orbits
) -> tuple[Any, ...] | None:
    if not options.tidecorr:
        return None
    loading = rtklib.Arr1Ddouble(_LOADING_TERMS)
    if files.blq[0]:
        rtklib.readblq(files.blq[0], header.marker, loading)
    if files.eop[0] and orbits.nav.erp.n == 0:
        rtklib.readerp(files.eop[0], orbits.nav.erp)
    return options.tidecorr, orbits.nav.erp, loading
