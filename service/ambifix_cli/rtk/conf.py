"""Reading a .conf file strictly. RTKLIB itself passes over a line that it cannot read."""

import difflib
import re
from functools import cache
from pathlib import Path
from typing import Any

import pyrtklib5 as rtklib

from ambifix_cli.readers.complaints import FileError, remark
from ambifix_service.wire.decode import text_decoder

_WHOLE, _REAL, _TEXT, _CHOICE = range(4)  # The formats of RTKLIB's options.
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_KEY = re.compile(r"[A-Za-z][\w.-]*", re.ASCII)
# RTKLIB copies a text without looking at its length.
_LONGEST = {"ant1-anttype": 63, "ant2-anttype": 63, "out-fieldsep": 63}
_LONGEST_OTHERWISE = 255
# A name that is this much like a known one is taken for a slip of the pen.
_ALIKE = 0.9


@cache
def known_options() -> dict[str, Any]:
    options: dict[str, Any] = {}
    while name := rtklib.sysopts[len(options)].name[0]:
        options[name] = rtklib.sysopts[len(options)]
    return options


def read_conf(path: Path, names_unknown: bool = True) -> dict[str, str]:
    """The settings that RTKLIB-EX's post-processor knows. The others may be named as unused."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror}.") from None
    text = text_decoder(data, "replace").decode(data, True)
    settings = {}
    unknown = []
    for number, line in enumerate(text.rstrip("\x1a").splitlines(), 1):
        key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
        if not (key or equals):
            continue
        if complaint := _complaint_about(key, equals, value):
            raise FileError(f"{path}, line {number}: {complaint}")
        if key in known_options():
            settings[key] = value
        else:
            unknown.append(key)
    if unknown and names_unknown:
        remark(
            f"{path}: not used, since post-processing has no such setting: {', '.join(unknown)}."
        )
    return settings


def _complaint_about(key: str, equals: str, value: str) -> str | None:
    if not equals or not _KEY.fullmatch(key):
        return "it is not of the form name=value."
    if key not in known_options():
        return _misspelling(key)
    option = known_options()[key]
    if option.format == _CHOICE:
        choices = option.comment[0]
        is_known = not value or value in re.split("[,:]", choices)
        return None if is_known else f"{key} is {value!r}, but takes one of {choices}."
    if option.format == _TEXT:
        return _complaint_about_text(key, value)
    if not value or (key, value) == ("pos1-tidecorr", "off"):  # Older versions wrote that word.
        return None
    if not re.fullmatch(r"[-+]?\d+(\.0*)?" if option.format == _WHOLE else _NUMBER, value):
        kind = "a whole number" if option.format == _WHOLE else "a number with a decimal point"
        return f"{key} is {value!r}, but takes {kind}."
    return None


def _complaint_about_text(key: str, value: str) -> str | None:
    if len(value.encode(errors="replace")) > (most := _LONGEST.get(key, _LONGEST_OTHERWISE)):
        return f"{key} has more than {most} characters."
    is_mask = key.startswith("pos1-snrmask") and value
    if is_mask and not re.fullmatch(rf"({_NUMBER} *, *){{8}}{_NUMBER}", value):
        return f"{key} takes nine numbers, separated by commas."
    for name in value.split() if key == "pos1-exclsats" else ():
        if not re.fullmatch(r"\+?[GREJCIS]?\d+", name):
            return f"{key} has {name!r}, but takes satellites such as G07, separated by spaces."
    return None


def _misspelling(key: str) -> str | None:
    """Other versions have further bands, whose settings differ from ours by a digit."""
    close = difflib.get_close_matches(key.lower(), known_options(), 1, _ALIKE)
    close = close or [name for name in known_options() if _letters(name) == _letters(key)]
    if not close:
        return f"{key} is no setting." if key.lower().startswith("ant") else None
    is_of_a_band = re.sub(r"\d$", "", key) == re.sub(r"\d$", "", close[0])
    if is_of_a_band and not key.startswith("ant"):
        return None
    return f"{key} is no setting. Did you mean {close[0]}?"


def _letters(key: str) -> str:
    return re.sub(r"[\W_]", "", key).lower()


def options_of(settings: dict[str, str]) -> tuple[Any, Any, Any]:
    """RTKLIB's options of the processing, of the output and of the files."""
    rtklib.resetsysopts()
    for key, value in settings.items():
        rtklib.str2opt(known_options()[key], value)
    options = rtklib.prcopt_t(), rtklib.solopt_t(), rtklib.filopt_t()
    rtklib.getsysopts(*options)
    return options
