"""Where compiled kernels are kept."""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

_DIGEST_BYTES = 32


_LIBRARY = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from ambifix((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_by(source: Path) -> list[Path]:
    """The library's modules that this file imports."""
    found = []
    for package, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        place = _LIBRARY.joinpath(*package.split("."))
        found.append(place.with_suffix(".py"))
        found += [place / f"{name}.py" for name in re.findall(r"\w+", names) if place.is_dir()]
    return [file for file in found if file.is_file()]


def _digest_of(sources: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for text in sorted(map(_contents, sources)):  # Where the library is installed must not matter.
        digest.update(text)
    return digest.hexdigest()[:16]


@cache
def _contents(source: Path) -> bytes:
    return hashlib.sha256(source.read_bytes()).digest()


@cache
def fingerprint_of(source: Path) -> str:
    """Changes with this file, and with all that it imports, directly or not.

    Numba itself would miss a change in a callee's file, or in a constant that a kernel has frozen.
    """
    reached = {source}
    waiting = [source]
    while waiting:
        for other in _imported_by(waiting.pop()):
            if other not in reached:
                reached.add(other)
                waiting.append(other)
    return _digest_of(reached)


@cache
def fingerprint() -> str:
    """Changes with any source of the library."""
    return _digest_of(_LIBRARY.glob("**/*.py"))


def _roots() -> Iterator[str]:
    if chosen := os.environ.get("AMBIFIX_CACHE_DIR"):
        yield chosen
    own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    # Without a home folder the tilde is left as it is, and would become a folder's name.
    if os.path.isabs(home := own or os.path.expanduser("~/.cache")):
        yield os.path.join(home, "ambifix")


def _private_temporary_folder() -> Path | None:
    """The cache holds machine code, so nobody else may have been able to write it."""
    if not hasattr(os, "getuid"):  # On Windows, each user has a temporary folder of their own.
        return Path(tempfile.gettempdir(), "ambifix") if sys.platform == "win32" else None
    folder = Path(tempfile.gettempdir(), f"ambifix-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _made(root: str | Path) -> Path:
    """A folder that exists but is read-only still serves: an image ships one."""
    folder = Path(root, f"numba-{version('numba')}")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@cache
def cache_folder() -> Path | None:
    """The first usable of AMBIFIX_CACHE_DIR, the user's cache and a private temporary folder."""
    for root in _roots():
        with contextlib.suppress(OSError):
            return _made(root)
    with contextlib.suppress(OSError):
        private = _private_temporary_folder()
        return private and _made(private)
    return None


def _digest(name: str, data: bytes) -> bytes:
    return hashlib.sha256(name.encode() + data).digest()


def read_checked(name: str) -> bytes | None:
    """A cached file's contents, or None if it is absent or damaged in any way."""
    try:
        stored = Path(cache_folder() or "", name).read_bytes()
    except OSError:
        return None
    digest, data = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return data if digest == _digest(name, data) else None


def write_checked(name: str, data: bytes) -> None:
    """Other processes see all of the file or none of it."""
    file = Path(cache_folder() or "", name)
    draft = file.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(_digest(name, data) + data)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
