"""Options are declared once, as annotations. Checks, the schema and the flags all follow."""

import contextlib
import difflib
import inspect
import itertools
import json
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from ambifix.errors import ProblemError, brief, invalid
from ambifix.inputs.pandas_objects import text_of
from ambifix.runtime.memo import memoize

Schema = dict[str, Any]
REQUIRED = inspect.Parameter.empty
LONGEST_LABEL = 200
_NUMBERS: tuple[Any, ...] = (float, int, numbers.Real)
_SCALARS = frozenset({str, int, type(None)})
_SHORT_LIST = 64


class Kind:
    """The values that an option may take."""

    def check(self, value: Any, field: str) -> Any:
        raise NotImplementedError

    def schema(self) -> Schema:
        raise NotImplementedError


@dataclass(frozen=True)
class Choice(Kind):
    literal: Any

    @cached_property
    def names(self) -> tuple[str, ...]:
        return get_args(self.literal)

    def check(self, value: Any, field: str) -> Any:
        if not isinstance(value, str) or value not in self.names:
            raise invalid(field, f"is {brief(value)}.{_suggest(value, self.names)}")
        return value

    def schema(self) -> Schema:
        return {"type": "string", "enum": list(self.names)}


@dataclass(frozen=True)
class Flag(Kind):
    def check(self, value: Any, field: str) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise invalid(field, f"must be true or false, but is {brief(value)}.")
        return bool(value)

    def schema(self) -> Schema:
        return {"type": "boolean"}


@dataclass(frozen=True)
class Number(Kind):
    low: float
    high: float
    whole: bool = False

    def check(self, value: Any, field: str) -> float:
        if isinstance(value, bool) or not isinstance(value, _NUMBERS):
            raise invalid(field, f"must be a number, but is {brief(value)}.")
        if not self.low <= value <= self.high or (self.whole and value != math.floor(value)):
            kind = "a whole number" if self.whole else "a number"
            span = f"from {self.low:.16g} to {self.high:.16g}"
            raise invalid(field, f"must be {kind} {span}, but is {brief(value)}.")
        return int(value) if self.whole else float(value)

    def schema(self) -> Schema:
        if self.whole:
            return {
                "type": "integer",
                "format": "int64",
                "minimum": int(self.low),
                "maximum": int(self.high),
            }
        return {"type": "number", "format": "double", "minimum": self.low, "maximum": self.high}


@dataclass(frozen=True)
class Text(Kind):
    longest: int | None

    def check(self, value: Any, field: str) -> str:
        if isinstance(value, bytes):  # As NumPy and HDF5 hold text.
            value = text_of(value)
        if not isinstance(value, str) or len(value) > (self.longest or len(value)):
            limit = f" of at most {self.longest} characters" if self.longest else ""
            raise invalid(field, f"must be a string{limit}, but is {brief(value)}.")
        return str(value)

    def schema(self) -> Schema:
        return {"type": "string"} | ({"maxLength": self.longest} if self.longest else {})


@dataclass(frozen=True)
class Either(Kind):
    """A number, or something else."""

    other: Kind
    number: Kind

    def check(self, value: Any, field: str) -> Any:
        is_number = not isinstance(value, str) and isinstance(value, _NUMBERS)
        return (self.number if is_number else self.other).check(value, field)

    def schema(self) -> Schema:
        return {}  # Code generators cannot make a type of two, and the description names both.


@dataclass(frozen=True)
class Several(Kind):
    item: Kind
    fewest: int = 0
    most: int = 100_000

    @cached_property
    def _check_short(self) -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
        """A rover sends the same names and numbers from epoch to epoch."""
        return memoize(self._check_each)

    def _check_each(self, items: Sequence[Any]) -> tuple[Any, ...]:
        return tuple([self.item.check(item, "") for item in items])

    def check(self, value: Any, field: str) -> tuple[Any, ...]:
        if hasattr(value, "tolist"):  # An array, or an index of pandas.
            value = value.tolist()
        elif isinstance(value, range):
            value = list(value[: self.most + 1])
        if not isinstance(value, (list, tuple)):
            raise invalid(field, f"must be a list, but is {brief(value)}.")
        if not self.fewest <= len(value) <= self.most:
            span = self.most if self.fewest == self.most else f"{self.fewest} to {self.most}"
            raise invalid(field, f"must have {span} items, but has {len(value)}.")
        try:
            if len(value) <= _SHORT_LIST and _SCALARS.issuperset(map(type, value)):
                return self._check_short(tuple(value))
            return self._check_each(value)
        except ProblemError:
            # Naming each item is slow, so it is done only to report the bad one.
            try:
                for i, item in enumerate(value):
                    self.item.check(item, f"{field}[{i}]")
            except ProblemError as named:
                raise ProblemError(named.code, field, named.detail) from None
            raise

    def schema(self) -> Schema:
        sizes = {"minItems": self.fewest, "maxItems": self.most}
        return {"type": "array", "items": self.item.schema(), **sizes}


@dataclass(frozen=True)
class Labels(Several):
    """Names: all strings, or all whole numbers, such as those of satellites."""

    def check(self, value: Any, field: str) -> Sequence[str]:  # type: ignore[override]
        try:  # Joining is the quickest way to see that all are strings.
            if type(value) is list and (
                len("".join(value)) <= LONGEST_LABEL or max(map(len, value)) <= LONGEST_LABEL
            ):
                return value
        except TypeError:
            pass
        items = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(items, list | tuple | range):
            if len(items) > 0 and all(isinstance(item, list) and len(item) == 1 for item in items):
                items = list(itertools.chain(*items))  # A column.
            numbered = all(type(item) is int or isinstance(item, np.integer) for item in items)
            if numbered or hasattr(value, "nlevels"):  # The latter is an index of pandas.
                items = [text_of(item) for item in itertools.islice(items, self.most + 1)]
        return super().check(items, field)


@dataclass(frozen=True)
class Nullable(Kind):
    other: Kind

    def check(self, value: Any, field: str) -> Any:
        missing = value is None or (isinstance(value, float) and math.isnan(value))
        return None if missing else self.other.check(value, field)

    def schema(self) -> Schema:
        return self.other.schema()


@dataclass(frozen=True)
class Array(Kind):
    """Read later by `inputs.arrays`, once the sizes are known."""

    form: Literal["Vector", "VectorWithGaps", "Matrix", "SymmetricMatrix"]

    def check(self, value: Any, field: str) -> Any:
        return value

    def schema(self) -> Schema:
        return {"$ref": f"#/components/schemas/{self.form}"}


class Option(NamedTuple):
    kind: Kind
    description: str
    default: Any = REQUIRED


class Group(Kind):
    """Named options: the arguments of an operation, or an object among them."""

    def __init__(self, **options: Option) -> None:
        self.options = options
        self.required = [name for name, option in options.items() if option.default is REQUIRED]
        self._defaults = {name: option.default for name, option in options.items()}
        self._only_arrays = all(isinstance(option.kind, Array) for option in options.values())
        self._names = options.keys()
        # Arrays are read later, so most requests have little to check here.
        self._checks = {
            name: None if isinstance(option.kind, Array) else option.kind.check
            for name, option in options.items()
        }

    def check_given(self, given: dict[str, Any], prefix: str = "") -> dict[str, Any]:
        """Put each value into its usual form. None may stand for a default of None."""
        checks = self._checks
        for name, value in given.items():
            try:
                check = checks[name]
            except KeyError:
                hint = _suggest(name, tuple(self.options))
                field = prefix + str(name)[:40]
                detail = f"Unknown field {brief(field)}.{hint}"
                raise ProblemError("invalid_field", field, detail) from None
            if check is not None and (value is not None or self._defaults[name] is not None):
                try:
                    given[name] = check(value, prefix + name)
                except ProblemError as refusal:
                    given[name] = _in_another_form(check, value, refusal)
        return given

    def check_present(self, given: Mapping[str, Any], prefix: str = "") -> None:
        for name in self.required:
            if name not in given:
                self.check_given({**given}, prefix)  # A misspelt name is the likelier cause.
                raise invalid(prefix + name, f"is missing. {self.options[name].description}")

    def check(self, value: Any, field: str) -> dict[str, Any]:
        if self._only_arrays and type(value) is dict and value.keys() == self._names:
            return value
        if not isinstance(value, Mapping):
            names = ", ".join(self.options)
            raise invalid(field, f"must be an object with {names}, but is {brief(value)}.")
        self.check_present(value, f"{field}.")
        return self._defaults | self.check_given({**value}, f"{field}.")

    def schema(self) -> Schema:
        properties = {}
        for name, (kind, description, default) in self.options.items():
            # Generators make a field with a `default` required, so it goes into the description.
            if default is not REQUIRED and default not in (None, ()):
                description += f" The default is {json.dumps(default)}."
            properties[name] = {**kind.schema(), "description": description}
        return {
            "type": "object",
            "properties": properties,
            "required": self.required,
            "additionalProperties": False,
        }


def _in_another_form(check: Callable[[Any, str], Any], value: Any, refusal: ProblemError) -> Any:
    """MATLAB writes a list of one as its bare item, and R wraps every scalar in a list."""
    forms = [value[0], [value]] if type(value) is list and len(value) == 1 else [[value]]
    for form in forms if value is not None else ():
        with contextlib.suppress(ProblemError):
            return check(form, "")
    raise refusal


def _suggest(name: object, names: tuple[str, ...]) -> str:
    folded = {known.lower(): known for known in names}
    close = difflib.get_close_matches(str(name)[:40].lower(), folded, n=1)
    guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return f"{guess} Choose from {', '.join(names)}."


def options_of(function: Callable[..., Any]) -> Group:
    """The options that a signature declares as `Annotated[type, kind, description]`."""
    options = {}
    for name, parameter in inspect.signature(function).parameters.items():
        assert get_origin(parameter.annotation) is Annotated, name
        _, kind, description = get_args(parameter.annotation)
        options[name] = Option(kind, description, parameter.default)
    return Group(**options)
