"""The settings of a run: RTKLIB-EX's defaults, then the .conf file's, then the flags."""

import argparse
from pathlib import Path
from typing import Any

import pyrtklib5 as rtklib

from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.rtk.conf import options_of, read_conf
from ambifix_cli.rtk.coverage import SYSTEMS
from ambifix_cli.rtk.files import Folder
from ambifix_cli.rtk.orbits import Orbits
from ambifix_cli.rtk.stations import station_settings
from ambifix_cli.status.lines import LONGEST_DYNAMIC_INTERVAL_S

_WITHOUT_A_FILE = {
    "pos1-frequency": "3",
    "pos1-navsys": str(sum(SYSTEMS[letter][1] for letter in "GREJC")),
    "pos2-bdsarmode": "on",
}
_OF_ITS_OWN_RESOLUTION = (
    *("pos2-arthres", "pos2-arfilter", "pos2-arlockcnt", "pos2-arelmask", "pos2-arminfix"),
    *("pos2-armaxiter", "pos2-elmaskhold", "pos2-varholdamb", "pos2-gainholdamb", "pos2-min"),
    *("pos2-armode", "pos2-gloarmode", "pos2-bdsarmode"),
)
_OF_OTHER_PROGRAMS = (
    *("pos2-syncsol", "ant2-maxaveep", "ant2-initrst", "out-nmeaintv2"),
    *("file-tempdir", "file-geexefile", "file-solstatfile", "file-tracefile"),
)
_OF_ITS_OWN_FILTER = (
    *("stats-", "pos1-dynamics", "pos1-ionoopt", "pos1-tropopt", "pos1-posopt5"),
    *("pos2-aroutcnt", "pos2-slipthres", "pos2-dopthres", "pos2-rej", "pos2-niter"),
)


def users_settings(arguments: argparse.Namespace, folder: Folder, orbits: Orbits) -> dict[str, str]:
    """What RTKLIB's own post-processor would be given, to do what the user asks."""
    if arguments.config is None:
        settings = dict(_WITHOUT_A_FILE)
        settings["pos1-sateph"] = "precise" if orbits.precise_systems else "brdc"
    else:
        settings = read_conf(arguments.config)
        _name_unused(settings, arguments.compare or arguments.plot)
    if arguments.systems:
        settings["pos1-navsys"] = str(sum(SYSTEMS[letter][1] for letter in set(arguments.systems)))
    if arguments.frequencies:
        settings["pos1-frequency"] = str(arguments.frequencies)
    if settings.get("pos1-frequency") in ("4", "l1+l2+l5+l6"):
        remark("pos1-frequency is taken as three bands, since pyrtklib5 is built for three.")
        settings["pos1-frequency"] = "3"
    if arguments.static or arguments.single:
        settings |= {"pos1-posmode": "static", "pos1-dynamics": "off"}
    if arguments.single:
        settings["out-solstatic"] = "single"
    if arguments.combined:
        settings["pos1-soltype"] = "combined"

    options = options_of(settings)[0]
    _check_can_work(options, orbits)
    _check_files(settings, options)
    interval_s = folder.rover[0].interval_s
    if options.dynamics and interval_s > LONGEST_DYNAMIC_INTERVAL_S:
        settings["pos1-dynamics"] = "off"
    return settings | station_settings(arguments, options, folder.rover, folder.base)


def status_settings(settings: dict[str, str]) -> dict[str, str]:
    """One forward pass of RTKLIB that estimates only the position and the float ambiguities."""
    options = options_of(settings)[0]
    own = {"pos1-soltype": "forward", "pos2-armode": "off", "pos2-gloarmode": "off"}
    if options.ionoopt == rtklib.IONOOPT_EST:
        own["pos1-ionoopt"] = "brdc"
    if options.tropopt >= rtklib.TROPOPT_EST:
        own["pos1-tropopt"] = "saas"
    return settings | own


def rivals_settings(settings: dict[str, str]) -> dict[str, str]:
    is_off = options_of(settings)[0].modear == rtklib.ARMODE_OFF
    return settings | {"out-outstat": "off"} | ({"pos2-armode": "fix-and-hold"} if is_off else {})


def _name_unused(settings: dict[str, str], is_compared: bool) -> None:
    def named(prefixes: tuple[str, ...]) -> str:
        return ", ".join(
            key for key, value in settings.items() if value and key.startswith(prefixes)
        )

    if not is_compared and (names := named(_OF_ITS_OWN_RESOLUTION)):
        remark(f"not used without --compare, since ambifix fixes the integers: {names}.")
    if not is_compared and (names := named(_OF_ITS_OWN_FILTER)):
        remark(f"not used without --compare, since ambifix has a filter of its own: {names}.")
    if names := named(_OF_OTHER_PROGRAMS):
        remark(f"not used in post-processing: {names}.")


def _check_can_work(options: Any, orbits: Orbits) -> None:
    if not rtklib.PMODE_KINEMA <= options.mode <= rtklib.PMODE_FIXED:
        raise FileError("pos1-posmode must be one with a base, such as kinematic or static.")
    if options.ionoopt == rtklib.IONOOPT_IFLC:
        raise FileError("pos1-ionoopt is dual-freq, whose ambiguities are no integers.")
    if options.mode == rtklib.PMODE_STATIC_START:
        remark("pos1-posmode=static-start is taken as kinematic, which needs no rest to fix.")
    if options.mode == rtklib.PMODE_FIXED:
        remark("pos1-posmode=fixed is taken as static, so the rover's position is estimated.")
    is_precise = options.sateph == rtklib.EPHOPT_PREC
    if is_precise and not orbits.precise_systems:
        raise FileError("pos1-sateph is precise, but no SP3 file is among the orbits.")
    if orbits.precise_systems and not is_precise:
        remark("the SP3 file is not used, since pos1-sateph is not precise.")


def _check_files(settings: dict[str, str], options: Any) -> None:
    """RTKLIB goes on without some files that it cannot find, and gives wrong heights."""
    needed = {"file-satantfile", "file-rcvantfile"}
    if options.refpos == rtklib.POSOPT_FILE:
        needed.add("file-staposfile")
    for key, value in settings.items():
        is_input = key.startswith("file-") and key not in (*_OF_OTHER_PROGRAMS, "file-geoidfile")
        if is_input and value and "%" not in value and not Path(value).is_file():
            if key in needed:
                raise FileError(f"{key} is {value}, which cannot be read.")
            remark(f"{key} is not used, since {value} cannot be read.")
