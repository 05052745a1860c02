"""Bayesian segmentation of medical scans by MCMC.

The names in ``__all__`` are the public interface; every submodule is internal. They are imported
on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gmrfseg.base.errors import InputError
from gmrfseg.base.version import __version__
from gmrfseg.cohorts.choices import Slurm

if TYPE_CHECKING:
    from gmrfseg.api.atlas import atlas
    from gmrfseg.api.compare import compare
    from gmrfseg.api.evaluate import evaluate
    from gmrfseg.api.export import export
    from gmrfseg.api.fit import fit
    from gmrfseg.api.regress import regress
    from gmrfseg.api.simulate import simulate
    from gmrfseg.api.smooth import smooth
    from gmrfseg.api.train import train
    from gmrfseg.cohorts.batch import batch
    from gmrfseg.cohorts.bids import bids
    from gmrfseg.runs.result import Result

__all__ = [
    "InputError",
    "Result",
    "Slurm",
    "__version__",
    "atlas",
    "batch",
    "bids",
    "compare",
    "evaluate",
    "export",
    "fit",
    "regress",
    "simulate",
    "smooth",
    "train",
]

_MODULES = {
    "Result": "runs.result",
    "batch": "cohorts.batch",
    "bids": "cohorts.bids",
    **{
        name: f"api.{name}"
        for name in (
            "atlas",
            "compare",
            "evaluate",
            "export",
            "fit",
            "regress",
            "simulate",
            "smooth",
            "train",
        )
    },
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
