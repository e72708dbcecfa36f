"""The one error that bad input raises."""

import reprlib
from collections.abc import Sequence
from typing import Literal

Code = Literal[
    "invalid_field",
    "shape_mismatch",
    "not_finite",
    "not_symmetric",
    "not_positive_definite",
    "lost_precision",
    "too_large",
]

_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxlist, _BRIEF.maxdict = 1, 3, 2
_BRIEF.maxstring = _BRIEF.maxother = 40


class ProblemError(ValueError):
    """Input that cannot be used: a stable `code`, the `field` at fault, and what to do."""

    def __init__(self, code: Code, field: str | None, detail: str) -> None:
        super().__init__(code, field, detail)
        self.code = code
        self.field = field
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


def invalid(field: str, complaint: str) -> ProblemError:
    return ProblemError("invalid_field", field, f"{field} {complaint}")


def mismatch(field: str, complaint: str) -> ProblemError:
    return ProblemError("shape_mismatch", field, f"{field} {complaint}")


def named(noun: str, index: int, labels: Sequence[str] | None) -> str:
    return f"{noun} {index}" + ("" if labels is None else f" ({brief(labels[index])})")


def listing(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def brief(value: object) -> str:
    """A caller's value, short enough to quote, and spelled as in JSON."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return _BRIEF.repr(value)
