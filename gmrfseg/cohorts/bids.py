"""`gmrfseg.bids`: a BIDS dataset's T1w, FLAIR and PET scans, into BIDS derivatives."""

import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import check_choice, check_whole
from gmrfseg.cohorts.batch import checked_options, run_here, unfinished
from gmrfseg.cohorts.choices import BidsLevel
from gmrfseg.cohorts.derivatives import BidsTask, write_description
from gmrfseg.cohorts.group import group_rows, write_group
from gmrfseg.cohorts.manifest import absolute
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.io.files import check_folder, make_folder, stem
from gmrfseg.io.pet.record import PetRecord
from gmrfseg.io.pet.sidecar import Sidecar
from gmrfseg.io.pet.timing import record_beside
from gmrfseg.machine.threads import available_threads
from gmrfseg.pipelines.registry import BIDS_USES, bids_options

log = logging.getLogger("gmrfseg")


def bids(
    dataset: str | os.PathLike[str],
    output: str | os.PathLike[str],
    level: BidsLevel = "participant",
    *,
    participants: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    threads: int | None = None,
    overwrite: bool = False,
) -> list[dict[str, Any]]:
    """Fit each scan by its suffix or, at the ``"group"`` level, write the table and the index.

    Parameters
    ----------
    participants
        Labels, with or without ``sub-``; by default all.
    options
        Of those of `gmrfseg.fit`: the sampling options; `model` and `threshold`, for FLAIRs; and
        `kinetic_model`, `blood_volume` and `delay`, for PET.
    jobs, threads, overwrite
        As for `gmrfseg.batch`, whose rows it also returns.

    Examples
    --------
    With a dataset that holds ``raw/sub-01/anat/sub-01_T1w.nii.gz``:

    >>> rows = gmrfseg.bids("raw", "derivatives/gmrfseg", options={"draws": 20})
    >>> rows[0]["name"], rows[0]["GM_ml"] > 0
    ('sub-01_T1w', True)
    """
    check_choice("LEVEL", level, BidsLevel)
    check_whole("--jobs", jobs, 1)
    check_whole("--threads", threads, 1, 4096)
    options = absolute(checked_options(options or {}))
    if foreign := options.keys() - bids_options().keys():
        raise InputError(f"{min(foreign)} is no option of bids; leave it out, or use batch.")
    raw, root = Path(dataset).absolute(), Path(output).absolute()
    _check_folders(raw, root)
    tasks = []
    for scan, pipeline in _scans(
        raw, [participants] if isinstance(participants, str) else participants
    ):
        use = BIDS_USES[pipeline]
        taken = {
            name: options[name] for name in (*Sampling.declared(), *use.offered) if name in options
        }
        chosen = {"pipeline": pipeline, **use.fixed, **taken}
        name, source = stem(scan), scan.relative_to(raw)
        tasks.append(BidsTask(name, scan, root / "runs" / name, chosen, overwrite, source, root))
    if level == "group":
        if not (root / "runs").is_dir():
            raise InputError(f"{root} holds no runs; run the participant level first.")
        return write_group(root, tasks)
    make_folder(root)
    write_description(root, raw)
    failures = run_here(unfinished(tasks), jobs or 1, threads or available_threads())
    return [row | failures.get(row["name"], {}) for row in group_rows(tasks)]


def _check_folders(raw: Path, root: Path) -> None:
    if not raw.is_dir():
        raise InputError(f"{raw} is no folder; give the root of a BIDS dataset.")
    description = root / "dataset_description.json"
    foreign = description.is_file() and "gmrfseg" not in str(
        Sidecar.read(description).fields.get("GeneratedBy")
    )
    if foreign or root.resolve() == raw.resolve():
        raise InputError(
            f"{root} holds another dataset; give a folder such as derivatives/gmrfseg."
        )
    check_folder(root, [], overwrite=False)


def _scans(raw: Path, participants: Sequence[str]) -> list[tuple[Path, str]]:
    """Each scan, with the name of its pipeline."""
    present = {path.name: path for path in sorted(raw.glob("sub-*")) if path.is_dir()}
    wanted = (
        dict.fromkeys(f"sub-{str(label).removeprefix('sub-')}" for label in participants) or present
    )
    if missing := [name for name in wanted if name not in present]:
        raise InputError(f"{raw} has no folder {missing[0]}; check --participant-label.")
    found = {
        stem(scan): (scan, pipeline)
        for name in wanted
        for session in (present[name], *sorted(present[name].glob("ses-*")))
        for pipeline, use in BIDS_USES.items()
        for scan in sorted(session.glob(f"{use.folder}/sub-*_{use.suffix}.nii*"))
        if scan.name.endswith((".nii", ".nii.gz")) and _suits(scan, use.suffix)
    }
    if not found:
        raise InputError(
            f"{raw} has no T1w, FLAIR or dynamic PET scan of those participants; check the path."
        )
    return list(found.values())


def _suits(scan: Path, suffix: str) -> bool:
    if "_part-" in scan.name and "_part-mag" not in scan.name:
        return False
    with suppress(InputError):  # Its fit will report a broken sidecar.
        record = record_beside(scan) if suffix == "pet" else PetRecord()
        if record.starts is not None and len(record.starts) == 1:
            log.info("%s is a static scan, and is left out.", scan.name)
            return False
        if record.attenuation_corrected is False:
            log.warning("%s is not corrected for attenuation, and is left out.", scan.name)
            return False
    return True
