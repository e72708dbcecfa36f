"""The plain contents of a file that may be compressed, or an archive of several."""

import bz2
import gzip
import io
import lzma
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator

import hatanaka
import ncompress

from ambifix_cli.readers.complaints import FileError, remark

_DEEPEST = 4
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\x1f\x9d": ncompress.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, zlib.error, lzma.LZMAError)


def unpacked(name: str, data: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each plain file. No member is written under its own name."""
    if depth > _DEEPEST:
        raise FileError(f"{name} is packed more than {_DEEPEST} times over.")
    try:
        members = _members(name, data)
    except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
        raise FileError(f"{name} is damaged: {error}") from None
    if members is None:
        yield name, data.removeprefix(b"\xef\xbb\xbf")
    for member, contents in members or ():
        yield from unpacked(member, contents, depth + 1)


def _members(name: str, data: bytes) -> list[tuple[str, bytes]] | None:
    """None for a plain file."""
    for signature, decompress in _DECOMPRESSORS.items():
        if data.startswith(signature):
            return [(name, decompress(data))]
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            files = [each for each in archive.infolist() if not each.is_dir()]
            return [(f"{name}/{each.filename}", archive.read(each)) for each in files]
    if data[257:262] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(data)) as tape:
            opened = [(each.name, tape.extractfile(each)) for each in tape if each.isfile()]
            return [(f"{name}/{member}", file.read()) for member, file in opened if file]
    if b"CRINEX VERS" in data[:90]:
        with warnings.catch_warnings(record=True) as caught:
            plain = hatanaka.decompress(data)
        for each in caught:
            remark(f"{name}: {each.message}")
        return [(name, plain)]
    return None
