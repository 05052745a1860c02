"""What a pipeline's folder holds, and how the rest of gmrfseg finds it.

    __init__.py    PIPELINE, the declaration below
    options.py     its options
    build.py       build(request, options): the model, and a description of the run
    outputs.py     OUTPUTS, the class that makes its maps and tables
    checks.py      findings(outputs): what is odd about a result
    report.py      pictures(outputs): the figures that its report.html shows; and perhaps
                   layers(outputs): the maps of its viewer, if not `usual_layers`

Only the first two are loaded at the start. The others need numerical libraries, and wait for a run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from gmrfseg.base.errors import InputError
from gmrfseg.base.options import Options

_HOME = "gmrfseg.pipelines"


@dataclass(frozen=True)
class BidsUse:
    """How ``gmrfseg bids`` uses a pipeline.

    Attributes
    ----------
    folder, suffix
        Where its scans lie in a dataset, such as ``anat`` and ``T1w``.
    description, mask_description
        The ``desc`` in the names of its files, and of its mask.
    fixed, offered
        The options that every such scan gets, and the names of those that a user may add.
    extracts_heads
        Whether to add ``--extract-brain`` for a scan that looks like a whole head.
    """

    folder: str
    suffix: str
    description: str
    mask_description: str
    fixed: Mapping[str, object] = field(default_factory=dict)
    offered: tuple[str, ...] = ()
    extracts_heads: bool = False


@dataclass(frozen=True)
class Pipeline:
    """A pipeline's declaration.

    Attributes
    ----------
    name
        That of its folder.
    picked_for
        For ``--help``: when ``--pipeline auto`` picks it, if ever.
    alike_in_a_cohort
        Whether each class should take about the same share of every scan's volume.
    """

    name: str
    options: type[Options]
    picked_for: str = ""
    bids: BidsUse | None = None
    alike_in_a_cohort: bool = False

    def part(self, module: str) -> ModuleType:
        return import_module(f"{_HOME}.{self.name}.{module}")

    @property
    def template(self) -> str:
        return f"pipelines/{self.name}/report.html"


def find_pipeline(name: str) -> Pipeline | None:
    """The pipeline in the folder of this name, which may come from a stored file."""
    spec = find_spec(f"{_HOME}.{name}") if name.isidentifier() else None
    if spec is None or not spec.submodule_search_locations:
        return None
    return getattr(import_module(spec.name), "PIPELINE", None)


def pipeline_named(name: str) -> Pipeline:
    """The pipeline of a stored run."""
    if not (pipeline := find_pipeline(name)):
        raise InputError(
            f"This gmrfseg has no outputs for a {name} run; give the posterior.h5 of a fit, or "
            "upgrade gmrfseg."
        )
    return pipeline
