"""The one list of the pipelines, and what follows from their options."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import Choice, Switch
from gmrfseg.base.options import Option, Options, option
from gmrfseg.base.words import listed
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.pipelines import gmm, kinetic, lesion, potts, regress, smooth
from gmrfseg.runs.options import FitOptions
from gmrfseg.runs.pipeline import AnyPipeline, BidsUse

if TYPE_CHECKING:
    from gmrfseg.io.scan import Scan

#: Where several suit a scan, ``--pipeline auto`` picks the last. Where none does, the first.
_PIPELINES: list[AnyPipeline] = [
    potts.PIPELINE,
    gmm.PIPELINE,
    lesion.PIPELINE,
    kinetic.PIPELINE,
    regress.PIPELINE,
    smooth.PIPELINE,
]
PIPELINES = {each.name: each for each in _PIPELINES}


def pipeline_named(name: str) -> AnyPipeline:
    """The pipeline of a stored run."""
    if name not in PIPELINES:
        raise InputError(
            f"This gmrfseg has no outputs for a {name} run; give the posterior.h5 of a fit, or "
            "upgrade gmrfseg."
        )
    return PIPELINES[name]


#: The options of each pipeline that ``fit`` can run. The others have commands of their own.
FITTED: dict[str, type[FitOptions]] = {
    name: each.options for name, each in PIPELINES.items() if issubclass(each.options, FitOptions)
}


def _help_on_auto() -> str:
    picked = [
        f"{name} for {PIPELINES[name].picked_for}"
        for name in reversed(FITTED)
        if PIPELINES[name].picked_for
    ]
    return f"auto picks {listed(picked)}."


@dataclass(frozen=True, kw_only=True)
class PipelineChoice(Options):
    pipeline: str = option(Choice(Literal[("auto", *FITTED)]), _help_on_auto(), default="auto")


@dataclass(frozen=True, kw_only=True)
class Keeping(Options):
    slim: bool = option(
        Switch(), "Keep only the tables, the label maps and the report.", default=False
    )


_GROUPS: list[type[Options]] = [PipelineChoice, *FITTED.values(), Sampling, Keeping]

#: The options that every pipeline takes in ``bids``.
BIDS_COMMON = (*Sampling.declared(), *Keeping.declared())

#: Every option of ``fit``, by name.
FIT_OPTIONS: dict[str, Option] = {
    name: each for options in _GROUPS for name, each in options.declared().items()
}


#: How ``bids`` uses each pipeline that it runs.
BIDS_USES: dict[str, BidsUse] = {name: each.bids for name, each in PIPELINES.items() if each.bids}


def bids_options() -> dict[str, Option]:
    offered = [name for use in BIDS_USES.values() for name in use.offered]
    return {name: FIT_OPTIONS[name] for name in (*offered, *BIDS_COMMON)}


def takers(name: str) -> list[str]:
    """The pipelines of ``fit`` that take an option."""
    return [pipeline for pipeline, options in FITTED.items() if name in options.declared()]


@dataclass(frozen=True)
class FitChoices:
    """All that a user asked of ``fit``, checked as far as is possible without the scan."""

    pipeline: str
    options: dict[str, FitOptions]
    sampling: Sampling
    slim: bool

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        options = {name: each.among(values) for name, each in FITTED.items()}
        pipeline, slim = PipelineChoice.among(values).pipeline, Keeping.among(values).slim
        return cls(pipeline, options, Sampling.among(values), slim)

    def choose(self, scan: "Scan") -> tuple[AnyPipeline, FitOptions]:
        """The pipeline to run, which must take every option that was given."""
        name = self.pipeline
        if name == "auto":
            suited = [name for name, each in self.options.items() if each.call_for(scan)]
            # --model calls for the lesion pipeline, unless it is for the lesions of a --flair.
            if "lesion" in suited and self.options["potts"].takes("model"):
                suited.remove("lesion")
            name = suited[-1] if suited else next(iter(self.options))
        for owner, options in self.options.items():
            for each in options.given():
                taken = name in takers(each.name) and self.options[name].takes(each.name)
                if options.takes(each.name) and not taken:
                    raise InputError(
                        f"{each.flag} belongs to the {owner} pipeline, but {scan.name} goes "
                        f"through {name}; leave out {each.flag}, or set --pipeline {owner}."
                    )
        return PIPELINES[name], self.options[name]
