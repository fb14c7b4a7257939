"""Let `pickle.load` open what earlier releases pickled.

Such a pickle names classes by modules that have since moved. Each of those modules gets a stand-in,
which finds a class by its name alone. What the objects had cached is discarded, and computed again.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

from jumpest._core._saving import Discarded

# By module of release 0.1: the names that its pickles may hold.
_RELEASE_0_1 = {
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
# The same for release 0.2.
_RELEASE_0_2 = {
    "data._chain": "OptionChain",
    "data._curves": "Carry ZeroCurve",
    "data._event_details": "Marks",
    "data._events": "Events",
    "data._panel": "Panel",
    "data._returns": "Returns",
    "data._seasons": "Cells Season",
    "estimation.search._likelihood": "Region",
    "models._contagion": "Contagion",
    "models._gamma_ou": "GammaOUHawkes",
    "models._hawkes": "CARMAHawkes Hawkes",
    "models._hawkes_diffusion": "HawkesJumpDiffusion",
    "models._heston": "Bates HKDE Heston",
    "models._heston_hawkes": "HestonHawkes",
    "models._independent": "Gaussian Kou Merton",
    "models._multivariate": "MultivariateHawkes",
    "models._own": "AffineModel",
    "models._pot": "POTHawkes",
    "models._power_law": "PowerLawHawkes",
    "models._sesjd": "SESJD",
    "models._two_tails": "Sizes TwoTailPOTHawkes",
    "results._contagion": "ContagionForecast",
    "results._events": "CountMoments",
    "results._forecast": "Forecast",
    "results._mixed_forecast": "_MixedForecast",
    "results._returns_posterior": "UncertainMeasure",
}
# Where a class is now, unless it is exported under its old name. The rest were caches.
_NOW = {
    "AffineResults": ":ReturnsResults",
    "Estimate": ":MonteCarloPrice",
    "Jumps": ":DetectedJumps",
    "Cell": "._core._summary:Cell",
    "Summary": "._core._summary:Summary",
    "Table": "._core._tables:Table",
    "_Mixture": ".results.forecasts._mixed_forecast:MixedForecast",
    "_MixedForecast": ".results.forecasts._mixed_forecast:MixedForecast",
    "AffineModel": ".extend:AffineModel",
    "Carry": ".data.options._curves:Carry",
    "Cells": ".data.events._seasons:Cells",
    "ZeroCurve": ".data.options._curves:ZeroCurve",
    "Events": ".data.events._events:Events",
    "Marks": ".data.events._details:Marks",
    "Panel": ".data.returns._panel:Panel",
    "Returns": ".data.returns._returns:Returns",
    "Season": ".data.events._seasons:Season",
    "Region": ".estimation.search._space:Region",
    "Sizes": ".models.flags._two_tails:Sizes",
    "TwoTailPOTHawkes": ".models.flags._two_tails:TwoTailPOTHawkes",
}


def _class_now(name: str) -> Any:
    module, _, own = _NOW.get(name, f":{name}").partition(":")
    return getattr(importlib.import_module(f"jumpest{module}"), own, Discarded)


def install() -> None:
    """Give each old module its old names. The package's own modules must have been imported."""
    for old in _RELEASE_0_1.keys() | _RELEASE_0_2.keys():
        names = f"{_RELEASE_0_1.get(old, '')} {_RELEASE_0_2.get(old, '')}"

        def find(name: str, names: str = names) -> Any:
            if name not in names.split():
                raise AttributeError(name)
            return _class_now(name)

        # Tools that look through all modules expect each to have a spec.
        stand_in = module_from_spec(ModuleSpec(f"jumpest.{old}", None))
        module = sys.modules.setdefault(stand_in.__name__, stand_in)
        module.__getattr__ = find  # type: ignore[method-assign]
