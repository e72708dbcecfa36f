"""The strategies of `par`, and the options that belong to each."""

from operator import attrgetter
from typing import Literal, NamedTuple

from ambifix.errors import invalid
from ambifix.inputs.request import Request

StrategyName = Literal["auto", "success_rate", "cascade", "qif"]


class _Options(NamedTuple):
    needed: tuple[str, ...]
    optional: tuple[str, ...]

    def takes(self, name: str) -> bool:
        return name in self.needed or name in self.optional


_TESTING = ("test", "failure_rate", "threshold", "residuals", "penalties")
_EVIDENCE = ("memory", "held", "known_length")  # Only the default test can weigh these.

_OPTIONS_OF = {
    "auto": _Options((), ("test", "failure_rate", "residuals", *_EVIDENCE)),
    "success_rate": _Options((), ("min_success_rate", *_TESTING)),
    "cascade": _Options(("stages",), ("min_success_rate", "partial_stages", *_EVIDENCE, *_TESTING)),
    "qif": _Options(("pairs", "frequencies"), ("limits", *_TESTING)),
}

# Without `strategy`, the first of these that is given decides.
_IMPLIED_BY = {"stages": "cascade", "pairs": "qif", "min_success_rate": "success_rate"}

_OF_SOME = dict.fromkeys(name for each in _OPTIONS_OF.values() for part in each for name in part)
_NOT_OF_AUTO = ["strategy", *(name for name in _OF_SOME if not _OPTIONS_OF["auto"].takes(name))]
_of_other_strategies, _NONE_GIVEN = attrgetter(*_NOT_OF_AUTO), (None,) * len(_NOT_OF_AUTO)


def strategy_named_by(request: Request) -> str:
    """The strategy that the options name or imply. Options of another strategy are refused."""
    if _of_other_strategies(request) == _NONE_GIVEN:
        return "auto"
    given = [name for name in _OF_SOME if getattr(request, name) is not None]
    implied = next((strategy for name, strategy in _IMPLIED_BY.items() if name in given), "auto")
    strategy = request.strategy or implied
    for name in _OPTIONS_OF[strategy].needed:
        if name not in given:
            raise invalid(name, f"is missing. The {strategy} strategy needs it.")
    for name in given:
        if not _OPTIONS_OF[strategy].takes(name):
            others = " or ".join(other for other, own in _OPTIONS_OF.items() if own.takes(name))
            raise invalid(name, f"does not apply to the {strategy} strategy. Use {others}.")
    return strategy
