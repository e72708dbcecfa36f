"""Where compiled kernels are kept."""

import contextlib
import hashlib
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

_DIGEST_BYTES = 32


@cache
def fingerprint() -> str:
    """Numba misses a change in a callee's file, so the cache is keyed by all the sources."""
    digest, library = hashlib.sha256(version("numba").encode()), Path(__file__).parents[1]
    for folder in ("decision", "kernels", "runtime"):
        for source in sorted(library.glob(f"{folder}/**/*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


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
    folder = Path(root, fingerprint())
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
