"""How a reader refuses a file, or says what it passed over."""

import importlib
import sys
from typing import Any


class FileError(ValueError):
    """A file that cannot be used."""


def printable(text: object) -> str:
    """A user's name must not be able to start a new line, or to steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in str(text))


def remark(text: str) -> None:
    print(f"ambifix: {printable(text)}", file=sys.stderr, flush=True)


def library_for(kind: str, name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        advice = "In the project's folder, run: pip install -e '.[files]'"
        raise FileError(f"It is {kind}, which needs {name}. {advice}") from None
