"""Cell models and state estimators: numbers in, numbers out. Positive current is charge."""

from estimators.errors import EstimatorError
from estimators.estimate import Estimate, Estimator
from estimators.fitting.fit import fit_model
from estimators.model import CellModel
from estimators.registry import ESTIMATOR_NAMES, create_estimator
from estimators.trace import Trace

__all__ = [
    "ESTIMATOR_NAMES",
    "CellModel",
    "Estimate",
    "Estimator",
    "EstimatorError",
    "Trace",
    "create_estimator",
    "fit_model",
]
