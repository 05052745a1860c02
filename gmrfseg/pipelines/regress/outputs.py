"""The maps and tables of a regression."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from gmrfseg.base.findings import Finding
from gmrfseg.base.words import rounded
from gmrfseg.inference.mcmc.diagnostics import Estimate
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.regress.discoveries import cluster_columns, clusters, discovered
from gmrfseg.pipelines.regress.record import RegressArrays, RegressSettings
from gmrfseg.runs.checks import smoothness_drift
from gmrfseg.runs.outputs import Headline, Outputs, Rows

#: What each family calls the map of its fit.
FITTED = {"gaussian": "noise", "binomial": "frequency", "poisson": "rate"}

#: An effect's sign is clear where it has this probability.
CLEAR = 0.975


class RegressOutputs(Outputs):
    MAPS = ("mask", *FITTED.values())
    TABLES = ("terms", "clusters", "splines", "rows")
    OPTIONAL = (*FITTED.values(), "splines", "rows")
    MAY_BE_HELD = ("kappa", "theta")

    @classmethod
    def map_names(cls, settings: Mapping[str, Any]) -> list[str]:
        terms = RegressSettings.read(settings).terms
        return [
            *(f"{term}_{kind}" for term in terms for kind in ("mean", "sd", "ppos", "fdr")),
            *cls.MAPS,
        ]

    @cached_property
    def settings(self) -> RegressSettings:
        return RegressSettings.read(self.record.settings)

    @cached_property
    def _arrays(self) -> RegressArrays:
        return RegressArrays.read(self.record.constants)

    @property
    def terms(self) -> list[str]:
        """As their files are named."""
        return self.settings.terms

    def drift(self) -> Iterator[Finding]:
        return smoothness_drift(self.posterior, "effect", self.effects[1])

    def at_sites(self, name: str) -> NDArray[Any]:
        if name in self.MAPS:
            return super().at_sites(name) if name == "mask" else self.posterior.mean("fitted")[0]
        term, _, kind = name.rpartition("_")
        mean, sd = (values[self.terms.index(term)] for values in self.effects)
        if kind == "fdr":
            return np.where(self._discoveries(term), mean, np.float32(0))
        if kind == "ppos":
            # Counting draws could not tell 0.99 from 0.9999.
            return np.asarray(ndtr(mean / np.maximum(sd, np.float32(1e-20))))
        return np.asarray(mean if kind == "mean" else sd)

    def tables(self) -> dict[str, Rows]:
        return self._tables

    @cached_property
    def _tables(self) -> dict[str, Rows]:
        rows, estimates, found = [], self.estimates, list[dict[str, Any]]()
        terms = zip(self.terms, self.settings.columns, strict=True)
        for index, (term, column) in enumerate(terms, 1):
            level, positive = estimates.get(f"level[{index}]"), self.at_sites(f"{term}_ppos")
            tested = f"{term}_fdr" in self
            thresholded = self.at_sites(f"{term}_fdr") if tested else np.zeros(0, np.float32)
            found += clusters(self.record, term, thresholded, self.settings.tissue)
            rows.append(
                {"index": index, "term": term, "column": column}
                | {
                    key: vars(level)[key] if level else None
                    for key in ("mean", "sd", "q025", "q975")
                }
                | {"positive": float(np.mean(positive > CLEAR))}
                | {"negative": float(np.mean(positive < 1 - CLEAR))}
                | {"discovered": float(np.mean(thresholded != 0)) if tested else None}
            )
        tables = {"terms": Rows.of(rows)}
        if rows[0]["discovered"] is not None:
            tables["clusters"] = Rows(cluster_columns(self.record), found)
        if self._arrays.rows is not None:
            tables["rows"] = Rows.of(json.loads(self._arrays.rows.tobytes()))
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
                "" if row["discovered"] is None else f"{row['discovered']:.1%}",
            ]
            for row in self.tables()["terms"].rows
        ]
        return Headline(
            ["Term", "Files", "Mean", "Above 0", "Below 0", "After FDR"],
            rows,
            "The shares are of voxels that are clearly above or below 0, each by itself, and of "
            "those that remain when false discoveries are controlled (FDR).",
        )

    def curves(self) -> dict[str, NDArray[Any]]:
        """For each spline, its covariate's values, and its mean and SD at those."""
        if (values := self._arrays.spline_values) is None:
            return {}
        curves = np.stack([values, self.posterior.mean("curve"), self.posterior.sd("curve")], 1)
        return dict(zip(self.terms[-len(values) :], curves, strict=True))

    def _has(self, name: str) -> bool:
        if name == "rows":
            return self._arrays.rows is not None
        if name == "splines":
            return self._arrays.spline_values is not None
        if name.endswith("_fdr") or name == "clusters":
            return self.settings.false_share is not None
        return name not in FITTED.values() or name == FITTED[self.settings.family]

    @cached_property
    def effects(self) -> tuple[Floats, Floats]:
        """The mean and the SD of each term's effect, (terms, sites)."""
        means, sds = self.posterior.mean("effect"), self.posterior.sd("effect")
        arrays = self._arrays
        if arrays.shared_variances is not None:
            sds = np.sqrt(sds**2 + arrays.shared_variances)
        elif arrays.excess_variance is not None:
            sds *= np.sqrt(self._excess_variance(sds))
        return means, sds

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """No term's mean over the mask is surer than the differences between scans allow."""
        estimates, arrays = dict(super().estimates), self._arrays
        for j in range(arrays.design.shape[1]):
            level = estimates[name := f"level[{j + 1}]"]
            if arrays.level_errors is not None:
                error = float(arrays.level_errors[j])
            elif arrays.excess_variance is not None:
                error = 1.96 * level.sd * float(np.sqrt(arrays.excess_variance[1, -1]))
            else:
                continue
            if error > 1.96 * level.sd * (1 + 1e-6):
                low, high = level.mean - error, level.mean + error
                estimates[name] = replace(level, sd=error / 1.96, q025=low, q975=high)
        return estimates

    def _excess_variance(self, sds: Floats) -> Floats:
        """A map that pools more voxels than one loses more by their errors' going together."""
        assert self._arrays.excess_variance is not None
        design, (pooled, excess) = self._arrays.design, self._arrays.excess_variance
        fitted = self.posterior.mean("fitted")[0]
        variances = fitted * (1 - fitted) if self.settings.family == "binomial" else fitted
        information = np.outer(1 / np.diag(np.linalg.inv(design.T @ design)), variances)
        voxels, order = -np.log(np.maximum(information * sds**2, 1e-30)), np.argsort(pooled)
        logs = np.interp(voxels, np.log(pooled[order]), np.log(excess[order]))
        return np.asarray(np.exp(logs), np.float32)

    def _discoveries(self, term: str) -> NDArray[np.bool_]:
        """Those that the scans show by themselves, and whose sign the posterior agrees with."""
        j, arrays = self.terms.index(term), self._arrays
        mean, sd = (values[j] for values in self.effects)
        doubts = 2 * ndtr(-np.abs(mean) / np.maximum(sd, np.float32(1e-20)))
        # A linear fit says nothing of the sign of a log odds or a log rate itself.
        if arrays.p_values is None or (
            arrays.level_errors is None and np.ptp(arrays.design[:, j]) == 0
        ):
            return discovered(doubts)
        signed = arrays.p_values[j]
        clear = (doubts < 2 * (1 - CLEAR)) | self.settings.sign_alone
        agreed = (signed * np.sign(mean) > 0) & clear
        return np.asarray(discovered(np.abs(signed)) & agreed)
