"""Reliability models in the `rel` language: `load` one, `run` it, and read its results."""

from ._messages import Message, ModelError, ModelWarning
from ._model import Model, load, loads
from ._native import VERSION as __version__
from ._results import Expectation, Report, Results, Verification

__all__ = [
    "Expectation",
    "Message",
    "Model",
    "ModelError",
    "ModelWarning",
    "Report",
    "Results",
    "Verification",
    "__version__",
    "load",
    "loads",
]
