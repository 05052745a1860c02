"""The maps and tables of a regression."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from gmrfseg.base.words import rounded
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.outputs import Headline, Outputs, Rows

#: What each family calls the map of its fit.
FITTED = {"gaussian": "noise", "binomial": "frequency", "poisson": "rate"}

#: An effect's sign is clear where it has this probability.
CLEAR = 0.975


class RegressOutputs(Outputs):
    MAPS = ("mask", *FITTED.values())
    TABLES = ("terms", "splines")

    @classmethod
    def map_names(cls, settings: Mapping[str, Any]) -> list[str]:
        terms = settings["terms"]
        return [*(f"{term}_{kind}" for term in terms for kind in ("mean", "sd", "ppos")), *cls.MAPS]

    @property
    def terms(self) -> list[str]:
        """As their files are named."""
        return list(self.study.settings["terms"])

    def at_sites(self, name: str) -> NDArray[Any]:
        if name in self.MAPS:
            return self.mask if name == "mask" else self.posterior.mean("fitted")[0]
        term, _, kind = name.rpartition("_")
        mean, sd = (values[self.terms.index(term)] for values in self.effects)
        if kind == "ppos":
            # Counting draws could not tell 0.99 from 0.9999.
            return np.asarray(ndtr(mean / np.maximum(sd, np.float32(1e-20))))
        return np.asarray(mean if kind == "mean" else sd)

    def tables(self) -> dict[str, Rows]:
        rows, estimates = [], self.posterior.estimates
        terms = zip(self.terms, self.study.settings["columns"], strict=True)
        for index, (term, column) in enumerate(terms, 1):
            level, positive = estimates.get(f"level[{index}]"), self.at_sites(f"{term}_ppos")
            rows.append(
                {"index": index, "term": term, "column": column}
                | {key: getattr(level, key, None) for key in ("mean", "sd", "q025", "q975")}
                | {"positive": float(np.mean(positive > CLEAR))}
                | {"negative": float(np.mean(positive < 1 - CLEAR))}
            )
        tables = {"terms": Rows.of(rows)}
        if curves := self.curves():
            names = ("term", "value", "mean", "sd")
            points = [
                (term, *point) for term, curve in curves.items() for point in curve.T.tolist()
            ]
            tables["splines"] = Rows(names, [dict(zip(names, p, strict=True)) for p in points])
        return tables

    def headline(self) -> Headline:
        rows = [
            [
                row["column"],
                row["term"],
                "" if row["sd"] is None else rounded(row["mean"], row["sd"]),
                *(f"{row[sign]:.1%}" for sign in ("positive", "negative")),
            ]
            for row in self.tables()["terms"].rows
        ]
        return Headline(["Term", "Files", "Mean", "Clearly above 0", "Clearly below 0"], rows)

    def curves(self) -> dict[str, NDArray[Any]]:
        """For each spline, its covariate's values, and its mean and SD at those."""
        if (values := self.study.constants.get("spline_values")) is None:
            return {}
        curves = np.stack([values, self.posterior.mean("curve"), self.posterior.sd("curve")], 1)
        return dict(zip(self.terms[-len(values) :], curves, strict=True))

    def _has(self, name: str) -> bool:
        return name not in FITTED.values() or name == FITTED[self.study.settings["family"]]

    @cached_property
    def effects(self) -> tuple[Floats, Floats]:
        """The mean and the SD of each term's effect, (terms, sites)."""
        return self.posterior.mean("effect"), self.posterior.sd("effect")


OUTPUTS = RegressOutputs
