"""Let `pickle.load` open what release 0.1 pickled.

Such a pickle names classes by modules that have since moved. Each of those modules gets a stand-in,
which finds a class by its name alone. What the objects had cached is discarded, and computed again.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

from jumpest._core._saving import Discarded

# By old module: the names that its pickles may hold.
_OLD = {
    "_domains": "Domain",
    "_errors": "DataError ParameterError JumpestWarning DataWarning ConvergenceWarning "
    "IdentificationWarning BoundaryWarning StationarityWarning AccuracyWarning",
    "_summary": "Cell Summary",
    "_tables": "Table",
    "diagnostics._detection": "Jumps",
    "estimation._affine_results": "AffineResults",
    "estimation._event_results": "CountMoments EventResults",
    "estimation._forecast": "Forecast",
    "estimation._inference": "Optimum",
    "estimation._problem": "Position Problem",
    "estimation._ranking": "OrderSelection",
    "estimation._returns_results": "RegimeResults ReturnsResults",
    "estimation.bayes._posterior": "Posterior",
    "estimation.bayes._returns_posterior": "ReturnsPosterior UncertainMeasure _Mixture",
    "filters._affine": "AffineFilter",
    "filters._events": "Trace",
    "filters._outputs": "Latent",
    "models._affine": "Habits",
    "models._hawkes": "_Evaluator",
    "models._kernel_charts": "Arrivals ComplexChart RealChart",
    "models._kernel_search": "Peak Search",
    "models._pot": "_likelihood",
    "models._pot_results": "POTResults",
    "models._self_exciting": "GammaOUHawkes HawkesJumpDiffusion",
    "pricing._calibration": "Calibration",
    "pricing._monte_carlo": "Estimate",
    "processes._declarations": "Parameter",
    "processes._kernel": "Kernel",
}
# Where a class is now, unless it is exported under its old name. The rest were caches.
_NOW = {
    "AffineResults": ":ReturnsResults",
    "Estimate": ":MonteCarloPrice",
    "Jumps": ":DetectedJumps",
    "Cell": "._core._summary:Cell",
    "Summary": "._core._summary:Summary",
    "Table": "._core._tables:Table",
    "_Mixture": ".results._mixed_forecast:_MixedForecast",
}


def _class_now(name: str) -> Any:
    module, _, own = _NOW.get(name, f":{name}").partition(":")
    return getattr(importlib.import_module(f"jumpest{module}"), own, Discarded)


def install() -> None:
    """Give each old module its old names. The package's own modules must have been imported."""
    for old, names in _OLD.items():

        def find(name: str, names: str = names) -> Any:
            if name not in names.split():
                raise AttributeError(name)
            return _class_now(name)

        # Tools that look through all modules expect each to have a spec.
        stand_in = module_from_spec(ModuleSpec(f"jumpest.{old}", None))
        module = sys.modules.setdefault(stand_in.__name__, stand_in)
        module.__getattr__ = find  # type: ignore[method-assign]
