"""A run's files under the names of BIDS derivatives."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gmrfseg.anatomy.foreground import foreground, looks_like_a_head
from gmrfseg.base.version import __version__
from gmrfseg.cohorts.filling import lesions_for
from gmrfseg.cohorts.task import Task, read_json
from gmrfseg.io.files import make_folder, stem
from gmrfseg.io.read import read_scan
from gmrfseg.io.write import whole_file, write_image, write_json, write_text
from gmrfseg.pipelines.registry import BIDS_USES, PIPELINES
from gmrfseg.runs.outputs import Outputs
from gmrfseg.runs.pipeline import BidsUse

#: The maps with a volume for each class, which BIDS wants in files of their own.
_BY_CLASS = ("probseg", "probsd", "pve")

_IN_BIDS = ("dseg", "probseg", "mask", "restored", "filled", "structures")


@dataclass(frozen=True)
class BidsTask(Task):
    """A task that also publishes its result.

    Attributes
    ----------
    source, root
        The scan's path within its dataset, and the folder of the derivatives.
    flair
        For a T1: the task whose lesions it counts as white matter. That one must run first.
    """

    source: Path = Path()
    root: Path = Path()
    flair: Task | None = None

    def is_done(self) -> bool:
        return super().is_done() and self._path("dseg", ".json").exists()

    @property
    def _use(self) -> BidsUse:
        return BIDS_USES[self.options["pipeline"]]

    def _fit(self, threads: int | None) -> None:
        options = dict(self.options)
        if self._use.extracts_heads:
            scan = read_scan(self.scan)
            volume = scan.volume()
            options["extract_brain"] = looks_like_a_head(
                volume, foreground(volume), scan.grid.spacing
            )
            del scan, volume
        if lesions := lesions_for(self, self.flair):
            options["lesions"] = lesions
        Task._fit(replace(self, options=options), threads)
        self._publish()

    def _publish(self) -> None:
        summary, kind = self.summary(), _outputs_of(self.options["pipeline"])
        assert summary
        make_folder(self.root / self.source.parent)
        self._remove_earlier()
        scans = (
            [self.scan, self.flair.scan] if self.flair and "lesion_ml" in summary else [self.scan]
        )
        sidecar = {
            "Sources": [self._uri(scan) for scan in scans],
            "Converged": summary["converged"],
            "Warnings": summary["warnings"],
            "Quality": summary["quality"],
        }
        for name in (*kind.CLASS_TABLES, *kind.TABLES):
            if (table := self.folder / f"{name}.tsv").exists():
                _copy(table, self._path(name, ".tsv"))
        # The sidecar of dseg comes last, and so shows that all is there.
        for name in (
            name for name in reversed(kind.MAPS) if (self.folder / f"{name}.nii.gz").exists()
        ):
            details = sidecar | _details(name, summary)
            for path in self._publish_map(name, summary["classes"]):
                write_json(path.with_name(f"{stem(path)}.json"), details)

    def _uri(self, scan: Path) -> str:
        """That of a scan in the same folder."""
        return f"bids:raw:{self.source.with_name(scan.name).as_posix()}"

    def _publish_map(self, name: str, classes: list[str]) -> list[Path]:
        source = self.folder / f"{name}.nii.gz"
        if name not in _BY_CLASS:
            _copy(source, self._path(name, ".nii.gz"))
            return [self._path(name, ".nii.gz")]
        image = read_scan(source)
        paths = [self._path(name, ".nii.gz", label.replace(" ", "")) for label in classes]
        for path, volume in zip(paths, np.moveaxis(image.data, 3, 0), strict=True):
            write_image(path, image.grid.header(volume.dtype), [volume])
        return paths

    def _path(self, name: str, extension: str, label: str = "") -> Path:
        *entities, suffix = stem(self.source).split("_")
        description, of_mask = self._use.description, self._use.mask_description
        endings = {"restored": suffix, "filled": suffix, "structures": "dseg"}
        description = name if name in endings else of_mask if name == "mask" else description
        entities += [f"{key}-{v}" for key, v in (("label", label), ("desc", description)) if v]
        ending = endings.get(name, name.replace("_", ""))
        return self.root / self.source.parent / ("_".join([*entities, ending]) + extension)

    def _remove_earlier(self) -> None:
        """Another model leaves other maps. Each one's sidecar names this scan first."""
        for sidecar in (self.root / self.source.parent).glob("*.json"):
            sources = read_json(sidecar).get("Sources")
            if isinstance(sources, list) and sources[:1] == [self._uri(self.scan)]:
                sidecar.with_suffix(".nii.gz").unlink(missing_ok=True)
                sidecar.unlink()


def write_description(root: Path, dataset: Path) -> None:
    description = {
        "Name": "gmrfseg",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "gmrfseg", "Version": __version__}],
        "DatasetLinks": {"raw": dataset.as_uri()},
    }
    write_json(root / "dataset_description.json", description)
    kinds = [_outputs_of(pipeline) for pipeline in BIDS_USES]
    names = dict.fromkeys(name for kind in kinds for name in (*kind.MAPS, *kind.TABLES))
    unnamed = [
        f"*_{name.replace('_', '')}.*" for name in (*names, "volumes") if name not in _IN_BIDS
    ]
    # BIDS has segmentations and masks of anatomical scans alone.
    others = [f"*_desc-{use.description}_*" for use in BIDS_USES.values() if use.folder != "anat"]
    ignore = root / ".bidsignore"
    earlier = ignore.read_text("utf-8").splitlines() if ignore.exists() else []
    lines = dict.fromkeys([*earlier, "/runs", "/group.tsv", "/index.html", *others, *unnamed])
    write_text(ignore, "\n".join(lines) + "\n")


def _outputs_of(pipeline: str) -> type[Outputs]:
    outputs: type[Outputs] = PIPELINES[pipeline].part("outputs").OUTPUTS
    return outputs


def _details(name: str, summary: dict[str, Any]) -> dict[str, Any]:
    if name == "mask":
        return {"Type": "Brain" if BIDS_USES[summary["pipeline"]].folder == "anat" else "ROI"}
    if name in ("restored", "filled"):
        return {"SkullStripped": True}
    if name == "structures":
        totals = summary["totals"]
        return {
            "TotalBrainVolume": totals["total_brain_ml"],
            "IntracranialVolume": totals["intracranial_ml"],
        }
    unit = summary.get("units", {}).get(name.removesuffix("_sd"))
    return {"Units": unit} if unit else {}


def _copy(source: Path, target: Path) -> None:
    with whole_file(target) as temporary:
        shutil.copyfile(source, temporary)
