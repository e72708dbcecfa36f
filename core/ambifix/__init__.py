"""GNSS integer ambiguity resolution. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ambifix.errors import ProblemError
from ambifix.operations.rover import Rover
from ambifix.results.answers import Estimate, PartialFix, Validation
from ambifix.results.models import Cascade, FloatSolution, Plan
from ambifix.results.rates import SuccessReport
from ambifix.results.smoothed import Smoothed

if TYPE_CHECKING:
    from ambifix.operations.cascade import cascade
    from ambifix.operations.fix import fix
    from ambifix.operations.float_solution import float_solution
    from ambifix.operations.par import par
    from ambifix.operations.plan import plan
    from ambifix.operations.residual_density import residual_density
    from ambifix.operations.smooth import smooth
    from ambifix.operations.success_rate import success_rate
    from ambifix.operations.track import track
    from ambifix.operations.validate import validate
    from ambifix.operations.warm_up import warm_up

__version__ = "0.2.0"
__all__ = [
    "Cascade",
    "Estimate",
    "FloatSolution",
    "PartialFix",
    "Plan",
    "ProblemError",
    "Rover",
    "Smoothed",
    "SuccessReport",
    "Validation",
    "cascade",
    "fix",
    "float_solution",
    "par",
    "plan",
    "residual_density",
    "smooth",
    "success_rate",
    "track",
    "validate",
    "warm_up",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Load a function when first used, so that a client of the service never loads Numba."""
        if name not in __all__:
            raise AttributeError(f"module 'ambifix' has no attribute {name!r}")
        globals()[name] = function = getattr(import_module(f"ambifix.operations.{name}"), name)
        return function

    def __dir__() -> list[str]:
        return __all__
