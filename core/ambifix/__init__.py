"""GNSS integer ambiguity resolution. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ambifix.errors import ProblemError
from ambifix.results.answers import Estimate, PartialFix, TrackedFix, Validation
from ambifix.results.models import Cascade, FloatSolution, Plan
from ambifix.results.rates import SuccessReport
from ambifix.results.smoothed import Smoothed
from ambifix.results.solution import RtkSolution
from ambifix.rover import Rover

if TYPE_CHECKING:
    from ambifix.api import fix, par, validate
    from ambifix.positioning import rtk
    from ambifix.smoothing import smooth
    from ambifix.toolbox.cascade import cascade
    from ambifix.toolbox.float_solution import float_solution
    from ambifix.toolbox.plan import plan
    from ambifix.toolbox.success_rate import residual_density, success_rate
    from ambifix.tracking import track
    from ambifix.warming import warm_up

__version__ = "0.3.0"
__all__ = [
    "Cascade",
    "Estimate",
    "FloatSolution",
    "PartialFix",
    "Plan",
    "ProblemError",
    "Rover",
    "RtkSolution",
    "Smoothed",
    "SuccessReport",
    "TrackedFix",
    "Validation",
    "cascade",
    "fix",
    "float_solution",
    "par",
    "plan",
    "residual_density",
    "rtk",
    "smooth",
    "success_rate",
    "track",
    "validate",
    "warm_up",
]

_MODULES = {
    "cascade": "toolbox.cascade",
    "fix": "api",
    "float_solution": "toolbox.float_solution",
    "par": "api",
    "plan": "toolbox.plan",
    "residual_density": "toolbox.success_rate",
    "rtk": "positioning",
    "smooth": "smoothing",
    "success_rate": "toolbox.success_rate",
    "track": "tracking",
    "validate": "api",
    "warm_up": "warming",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Load a function when first used, so that a client of the service never loads Numba."""
        if name not in _MODULES:
            raise AttributeError(f"module 'ambifix' has no attribute {name!r}")
        globals()[name] = function = getattr(import_module(f"ambifix.{_MODULES[name]}"), name)
        return function

    def __dir__() -> list[str]:
        return __all__
