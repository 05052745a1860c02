"""The maps and tables of regress and smooth."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from gmrfseg.kernels import Floats
from gmrfseg.mcmc.posterior import Posterior
from gmrfseg.results.outputs import Outputs, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What each family calls the map of its fit.
FITTED = {"gaussian": "noise", "binomial": "frequency", "poisson": "rate"}

#: An effect's sign is clear where it has this probability.
CLEAR = 0.975


class RegressOutputs(Outputs):
    MAPS = ("mask", *FITTED.values())
    TABLES = ("terms", "splines")
    TEMPLATE = "regress.html"

    @classmethod
    def map_names(cls, terms: Sequence[str]) -> list[str]:
        return [*(f"{term}_{kind}" for term in terms for kind in ("mean", "sd", "ppos")), *cls.MAPS]

    def at_sites(self, name: str) -> NDArray[Any]:
        if name in self.MAPS:
            return self.mask if name == "mask" else self.posterior.mean("fitted")[0]
        term, _, kind = name.rpartition("_")
        mean, sd = (values[self.study.terms.index(term)] for values in self._effects)
        if kind == "ppos":
            # Counting draws could not tell 0.99 from 0.9999.
            return np.asarray(ndtr(mean / np.maximum(sd, np.float32(1e-20))))
        return np.asarray(mean if kind == "mean" else sd)

    def tables(self) -> dict[str, Rows]:
        rows, estimates = [], self.posterior.estimates
        terms = zip(self.study.terms, self.study.settings["columns"], strict=True)
        for index, (term, column) in enumerate(terms, 1):
            level, positive = estimates.get(f"level[{index}]"), self.at_sites(f"{term}_ppos")
            rows.append(
                {"index": index, "term": term, "column": column}
                | {key: getattr(level, key, None) for key in ("mean", "sd", "q025", "q975")}
                | {"positive": float(np.mean(positive > CLEAR))}
                | {"negative": float(np.mean(positive < 1 - CLEAR))}
            )
        tables = {"terms": Rows(list(rows[0]), rows)}
        if curves := self.curves():
            names = ("term", "value", "mean", "sd")
            points = [
                (term, *point) for term, curve in curves.items() for point in curve.T.tolist()
            ]
            tables["splines"] = Rows(names, [dict(zip(names, p, strict=True)) for p in points])
        return tables

    def curves(self) -> dict[str, NDArray[Any]]:
        """For each spline, its covariate's values, and its mean and SD at those."""
        if (values := self.study.constants.get("spline_values")) is None:
            return {}
        curves = np.stack([values, self.posterior.mean("curve"), self.posterior.sd("curve")], 1)
        return dict(zip(self.study.terms[-len(values) :], curves, strict=True))

    def warnings(self) -> Iterator[str]:
        return _drift(self.posterior, "effect", self._effects[1])

    def pictures(self) -> dict[str, "Figure"]:
        from gmrfseg.results.fields.figures import regress_pictures

        return regress_pictures(self)

    def _has(self, name: str) -> bool:
        return name not in FITTED.values() or name == FITTED[self.study.settings["family"]]

    @cached_property
    def _effects(self) -> tuple[Floats, Floats]:
        return self.posterior.mean("effect"), self.posterior.sd("effect")


class SmoothOutputs(Outputs):
    MAPS = ("mean", "sd", "mask")
    TABLES = ()
    TEMPLATE = "smooth.html"

    @property
    def mean(self) -> Floats:
        return np.asarray(self.posterior.mean("mean")[0])

    @cached_property
    def sd(self) -> Floats:
        return np.asarray(self.total_sd("mean", "variance")[0])

    def warnings(self) -> Iterator[str]:
        return _drift(self.posterior, "mean", self.sd[None])

    def pictures(self) -> dict[str, "Figure"]:
        from gmrfseg.results.fields.figures import smooth_pictures

        return smooth_pictures(self)


def _drift(posterior: Posterior, name: str, sds: Floats) -> Iterator[str]:
    """If only the smoothness has not converged, how much that matters to these maps."""
    estimates = posterior.estimates
    slow = {key.partition("[")[0] for key, each in estimates.items() if not each.converged}
    if slow and slow <= {"kappa", "theta"} and len(posterior.chains) > 1:
        gap = np.max(posterior.chain_range(name).mean(axis=1) / sds.mean(axis=1))
        yield (
            "Only the maps' smoothness drifts, and they depend less on that: the chains' "
            f"means of any one map differ on average by at most {gap:.2f} of its SD."
        )
