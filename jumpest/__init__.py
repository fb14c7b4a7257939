"""Estimate models of clustered jumps, and hand them to a pricer.

The names below are the whole public interface.
"""

from jumpest import _old_pickles, datasets, extend
from jumpest._auto._function import auto
from jumpest._compare import compare
from jumpest._compare_forecasts import compare_forecasts
from jumpest._core._errors import (
    AccuracyWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    IdentificationWarning,
    JumpestWarning,
    ParameterError,
    StationarityWarning,
)
from jumpest._core._version import __version__ as __version__
from jumpest._load import load
from jumpest.batch._bootstrap import Bootstrap, ClusteringTest, bootstrap, clustering_test
from jumpest.batch._many import fit_many, fit_rolling
from jumpest.data.options._chain import OptionChain
from jumpest.data.readers._bars import read_bars
from jumpest.data.readers._options import read_option_chain
from jumpest.data.readers._prices import read_prices, read_returns
from jumpest.data.returns._log_returns import log_returns
from jumpest.data.returns._realized_measures import realized_measures
from jumpest.diagnostics._backtests import Backtest
from jumpest.diagnostics._contagion_backtest import ContagionBacktest
from jumpest.diagnostics._detection import DetectedJumps, detect_jumps
from jumpest.diagnostics._ks import KSResult, ks_arrivals, ks_gaps, ks_sizes
from jumpest.models._base import Model
from jumpest.models.events._hawkes import CARMAHawkes, Hawkes
from jumpest.models.events._multivariate import MultivariateHawkes
from jumpest.models.events._power_law import PowerLawHawkes
from jumpest.models.flags._contagion import Contagion
from jumpest.models.returns._gamma_ou import GammaOUHawkes
from jumpest.models.returns._hawkes_diffusion import HawkesJumpDiffusion
from jumpest.models.returns._heston import HKDE, Bates, Heston
from jumpest.models.returns._heston_hawkes import HestonHawkes
from jumpest.models.returns._independent import Gaussian, Kou, Merton
from jumpest.models.returns._pot import POTHawkes
from jumpest.models.returns._sesjd import SESJD
from jumpest.portfolio._forecast import PortfolioForecast
from jumpest.portfolio._model import Portfolio
from jumpest.portfolio._results import PortfolioResults
from jumpest.pricing._contracts import (
    Asian,
    Barrier,
    Cliquet,
    Contract,
    European,
    PathPayoff,
    PerpetualBinary,
    VarianceOption,
    VarianceSwap,
    VIXFuture,
    VIXOption,
)
from jumpest.pricing._risk_neutral import RiskNeutral
from jumpest.pricing.calibration._calibrate import calibrate
from jumpest.pricing.calibration._calibration import Calibration
from jumpest.pricing.calibration._joint import JointCalibration
from jumpest.pricing.engines._monte_carlo import MonteCarloPrice
from jumpest.pricing.export._quantlib import QuantLibExport
from jumpest.processes._base import Paths, Process
from jumpest.processes._gamma_ou import GammaOUHawkesProcess
from jumpest.processes._hawkes import CARMAHawkesProcess, HawkesJumpProcess
from jumpest.processes._heston import HestonProcess
from jumpest.processes._heston_hawkes import HestonHawkesProcess
from jumpest.processes._jumps import DoubleExponentialJumps, NormalJumps
from jumpest.processes._levy import BilateralGammaProcess, CGMYProcess, JumpDiffusionProcess
from jumpest.processes._sesjd import SESJDProcess
from jumpest.processes._threshold_jumps import ThresholdJumps
from jumpest.processes._time_changed import TimeChangedProcess
from jumpest.results._posterior import Posterior
from jumpest.results._ranking import OrderSelection
from jumpest.results._results import Results
from jumpest.results.events._multivariate import MultivariateResults
from jumpest.results.events._one_type import CountMoments, EventResults
from jumpest.results.flags._contagion import ContagionForecast, ContagionResults
from jumpest.results.flags._two_tails import TwoTailResults
from jumpest.results.forecasts._forecast import Forecast
from jumpest.results.returns._combination import Combination, combine
from jumpest.results.returns._posterior import ReturnsPosterior, UncertainMeasure
from jumpest.results.returns._results import RegimeResults, ReturnsResults
from jumpest.results.returns._threshold import POTResults

__all__ = [
    # Data
    "datasets", "log_returns", "read_prices", "read_returns", "read_option_chain", "OptionChain",
    "read_bars", "realized_measures",
    # Models
    "auto", "Model", "SESJD", "Gaussian", "Merton", "Kou", "Heston", "Bates", "HKDE",
    "HawkesJumpDiffusion", "HestonHawkes", "GammaOUHawkes", "POTHawkes", "Hawkes", "CARMAHawkes",
    "PowerLawHawkes", "MultivariateHawkes", "Contagion", "extend",
    # Results
    "Results", "ReturnsResults", "RegimeResults", "POTResults", "EventResults", "CountMoments",
    "OrderSelection", "Posterior", "ReturnsPosterior", "Forecast", "Backtest", "compare", "load",
    "MultivariateResults", "TwoTailResults", "ContagionResults", "ContagionForecast",
    "ContagionBacktest",
    # Forecasts
    "combine", "Combination", "compare_forecasts",
    # Portfolios
    "Portfolio", "PortfolioResults", "PortfolioForecast",
    # Batches
    "fit_many", "fit_rolling", "bootstrap", "Bootstrap", "clustering_test", "ClusteringTest",
    # Detected jumps
    "detect_jumps", "DetectedJumps", "ks_arrivals", "ks_gaps", "ks_sizes", "KSResult",
    # Processes
    "Process", "Paths", "SESJDProcess", "JumpDiffusionProcess", "HestonProcess", "CGMYProcess",
    "HawkesJumpProcess", "CARMAHawkesProcess", "GammaOUHawkesProcess", "BilateralGammaProcess",
    "TimeChangedProcess", "HestonHawkesProcess", "NormalJumps", "DoubleExponentialJumps",
    "ThresholdJumps",
    # Pricing
    "RiskNeutral", "UncertainMeasure", "MonteCarloPrice", "QuantLibExport", "calibrate",
    "JointCalibration",
    "Calibration", "Contract", "European", "Asian", "Barrier", "Cliquet", "PathPayoff",
    "PerpetualBinary", "VarianceOption", "VarianceSwap", "VIXFuture", "VIXOption",
    # Errors and warnings
    "DataError", "ParameterError", "JumpestWarning", "DataWarning", "ConvergenceWarning",
    "IdentificationWarning", "BoundaryWarning", "StationarityWarning", "AccuracyWarning",
]  # fmt: skip

_old_pickles.install()
