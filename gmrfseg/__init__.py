"""Bayesian segmentation of medical scans by MCMC.

The names in ``__all__`` are the public interface; every submodule is internal. They are imported
on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gmrfseg.errors import InputError
from gmrfseg.settings import Slurm

if TYPE_CHECKING:
    from gmrfseg.cohorts.batch import batch
    from gmrfseg.cohorts.bids import bids
    from gmrfseg.fitting import fit
    from gmrfseg.phantoms.simulation import simulate
    from gmrfseg.regression import regress
    from gmrfseg.results.evaluation import evaluate
    from gmrfseg.results.result import Result, export
    from gmrfseg.smoothing import smooth
    from gmrfseg.training import train

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Result",
    "Slurm",
    "__version__",
    "batch",
    "bids",
    "evaluate",
    "export",
    "fit",
    "regress",
    "simulate",
    "smooth",
    "train",
]

_MODULES = {
    "Result": "results.result",
    "batch": "cohorts.batch",
    "bids": "cohorts.bids",
    "evaluate": "results.evaluation",
    "export": "results.result",
    "fit": "fitting",
    "regress": "regression",
    "simulate": "phantoms.simulation",
    "smooth": "smoothing",
    "train": "training",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
