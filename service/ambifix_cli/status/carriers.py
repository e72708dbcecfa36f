"""Which carrier each of RTKLIB-EX's bands holds. A status line gives only the band's number."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ambifix.engines.signals import LIGHT_M_S

_L1, _L2, _L5, _L6, _E5B, _E5AB = 1575.42, 1227.60, 1176.45, 1278.75, 1207.14, 1191.795
# In MHz, for the systems whose bands are the same in every version that writes ambiguities.
_MEGAHERTZ = {
    "G": (_L1, _L2, _L5),
    "E": (_L1, _E5B, _L5, _L6, _E5AB),
    "J": (_L1, _L2, _L5, _L6),
    "I": (_L5, 2492.028),
}
BEIDOU_CARRIERS = {"B1I": 1561.098, "B1C": _L1, "B2I": _E5B, "B2b": _E5B, "B2a": _L5}
BEIDOU_CARRIERS |= {"B3I": 1268.52, "B2ab": _E5AB}
BEIDOU_OF_2_5 = ("B1I", "B2I", "B2a", "B3I")  # As RTKLIB-EX 2.5 orders them.
# GLONASS's bands: the frequency of channel 0, and the step from one channel to the next.
_GLONASS = ((1602.0, 0.5625), (1246.0, 0.4375), (1202.025, 0.0))


class Carriers(NamedTuple):
    beidou: Sequence[str]  # The carrier of each band, as far as the user has named them.
    channels: Mapping[str, int]  # GLONASS's frequency numbers, by satellite.

    def wavelength_of(self, satellite: str, band: int) -> float | None:
        """None if it is not known."""
        bands: Sequence[float] = _MEGAHERTZ.get(satellite[:1], ())
        if satellite.startswith("C"):
            bands = [BEIDOU_CARRIERS[name] for name in self.beidou]
        elif satellite in self.channels:
            bands = [centre + step * self.channels[satellite] for centre, step in _GLONASS]
        return LIGHT_M_S / (1e6 * bands[band - 1]) if 1 <= band <= len(bands) else None
