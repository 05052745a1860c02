"""The files that version 0.1.0 wrote, which kept no record of them. This can no longer change.

A file counts as one of those if a file that gmrfseg wrote last vouches for it: it has a name that
was then written, the form of gmrfseg's own writers, and no later date.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from gmrfseg.io.files import read_json
from gmrfseg.io.hdf5 import attribute

_VERSION = "0.1.0"

#: Copying a folder dates its files anew, in any order, within about so many seconds.
_COPYING_SECONDS = 120

#: The start of each map. nibabel, ITK and FSL each set other flags, so saving a map changes it.
_GZIP_HEADER = bytes.fromhex("1f8b08000000000000ff")

_RATES = "K1|R1|k2|k3|k4|VT|Ki|BPND|vB|fLV|fRV|delay"
_HEADING = re.compile(
    rf"index|name|color|tissue|voxels|(repeat_)?sd|q025|q975|.*_(ml|sd|q025|q975)|{_RATES}|"
    r"(mni_)?[xyz]|(max_)?probability|place|term|column|mean|positive|negative|discovered|sign|"
    r"peak|value|scan|status|pipeline|converged|max_rhat|min_ess|doubts|quality|findings|snr|cnr|"
    r"cjv|atlas_agreement|time|plasma_radioactivity"
)

_OF_CLASSES = r"dseg|probseg|probsd|entropy|mask|volumes"
_STEMS = {
    "potts": rf"{_OF_CLASSES}|outliers|pve|bias|restored|structures|filled",
    "gmm": rf"{_OF_CLASSES}|outliers",
    "lesion": rf"{_OF_CLASSES}|lesion_index|lesions",
    "kinetic": rf"{_OF_CLASSES}|({_RATES})(_sd)?|clusters|regions",
    "regress": r".+_(mean|sd|ppos|fdr)|mask|noise|frequency|rate|terms|clusters|splines",
    "smooth": r"mean|sd|mask",
}
_OF_PHANTOMS = r"(scan|mask|labels|true_K1|true_k2|scan_blood)\.[\w.]+"
_OF_FAST = r"(seg|pveseg|pve_\d+|(bias|restore)(_\d+)?)\.nii\.gz"


def unrecorded_files(folder: Path) -> dict[str, str]:
    """Each with its owner, as `OutputFolder` has them."""
    found: dict[str, str] = {}
    for finder in (_models, _run, _task, _cohort, _phantom, _fast, _derivatives):
        with suppress(OSError):
            for name, owner in finder(folder):
                found[name] = owner
    return found


def _models(folder: Path) -> Iterator[tuple[str, str]]:
    for path in folder.iterdir():
        if (stored := _stored(path)) and stored["format"] != "gmrfseg-posterior":
            yield path.name, "model"


def _run(folder: Path) -> Iterator[tuple[str, str]]:
    """A run that was killed among its maps has no summary, but it wrote its tables first."""
    last, posterior = folder / "summary.json", folder / "posterior.h5"
    run, stored, absent = read_json(last), _stored(posterior), list[str]()
    if stored:
        yield posterior.name, "run"
    if run.get("version") == _VERSION and run.keys() >= {"pipeline", "settings", "parameters"}:
        yield last.name, "run"
        absent = _absent_from(run)
    elif stored and (tables := _vouched(posterior, _named(folder, r"(dseg|terms)\.tsv"))):
        run, last = stored, folder / tables[0]
    else:
        return
    stems = _STEMS.get(run["pipeline"], "mask")
    paths = _named(folder, rf"({stems})(\.nii\.gz|\.tsv|_itksnap\.txt|_freeview\.txt)|report\.html")
    written = [path for path in paths if not path.name.startswith(tuple(absent))]
    yield from ((name, "run") for name in _vouched(last, written))


def _absent_from(summary: dict[str, Any]) -> list[str]:
    settings = summary["settings"]
    written = {
        "structures": "structures" in summary,
        "filled": "lesion_ml" in summary,
        "outliers": settings.get("outliers_apart"),
        "pve": settings.get("pv"),
        "bias": settings.get("bias"),
        "restored": settings.get("bias"),
        "regions": settings.get("region_names"),
    }
    return [f"{stem}{end}" for stem, there in written.items() if not there for end in "._"]


def _task(folder: Path) -> Iterator[tuple[str, str]]:
    task, lesions = read_json(folder / "task.json"), folder / "flair_lesions.nii.gz"
    request, error = task.get("request"), task.get("error")
    # Each error is a sentence or two, and each request names its scan and the files beside it.
    if len(task) == 1 and (
        (isinstance(request, dict) and request.keys() >= {"scan", "beside"})
        or (isinstance(error, str) and error.endswith(".") and ";" in error)
    ):
        yield "task.json", "task"
    if folder.parent.name == "runs" and lesions.is_file() and _has_our_form(lesions):
        yield lesions.name, "task"


def _cohort(folder: Path) -> Iterator[tuple[str, str]]:
    index = folder / "index.html"
    if re.search(rb'class="quiet">gmrfseg: \d+ of \d+ scans are done', index.read_bytes()):
        yield from ((name, "cohort") for name in _vouched(index, [index, folder / "group.tsv"]))


def _phantom(folder: Path) -> Iterator[tuple[str, str]]:
    truth = folder / "truth.json"
    if list(read_json(truth))[:2] == ["kind", "seed"]:
        names = _vouched(truth, [truth, *_named(folder, _OF_PHANTOMS)])
        yield from ((name, "phantom") for name in names)


def _fast(folder: Path) -> Iterator[tuple[str, str]]:
    for labels in folder.glob("*_pveseg.nii.gz"):
        maps = _named(folder, re.escape(labels.name.removesuffix("pveseg.nii.gz")) + _OF_FAST)
        if len(names := _vouched(labels, maps)) > 3:
            yield from ((name, "fast") for name in names)


def _derivatives(folder: Path) -> Iterator[tuple[str, str]]:
    description = read_json(folder / "dataset_description.json")
    by_us = description.get("GeneratedBy") == [{"Name": "gmrfseg", "Version": _VERSION}]
    if by_us and len(description) == 5:
        yield "dataset_description.json", "derivatives"
        lines = (folder / ".bidsignore").read_text("utf-8", "replace").splitlines()
        if all(re.fullmatch(r"/runs|/group.tsv|/index.html|\*_\S+\*", line) for line in lines):
            yield ".bidsignore", "derivatives"
    for path in folder.glob("sub-*.json"):
        sidecar = read_json(path)
        if sidecar.keys() >= {"Sources", "Converged", "Warnings"} and sidecar["Sources"]:
            paths = [path, path.with_suffix(".nii.gz"), path.with_suffix(".tsv")]
            if path.stem.endswith("_dseg"):
                tables = re.escape(path.stem.removesuffix("dseg"))
                paths += _named(folder, rf"{tables}(volumes|lesions|clusters|regions)\.tsv")
            yield from ((name, str(sidecar["Sources"][0])) for name in _vouched(path, paths))


def _stored(path: Path) -> dict[str, Any]:
    """The format and any pipeline of an HDF5 file of that version; else nothing."""
    with suppress(OSError, ValueError, TypeError):
        if path.is_file() and h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                found = {name: attribute(file, name) for name in ("format", "pipeline", "version")}
                texts = " ".join(str(attribute(file, name)) for name in ("training", "record"))
            of_then = found["version"] == _VERSION or f'"version": "{_VERSION}"' in texts
            if of_then and str(found["format"]).startswith("gmrfseg-"):
                return found
    return {}


def _named(folder: Path, pattern: str) -> list[Path]:
    return [path for path in folder.iterdir() if re.fullmatch(pattern, path.name)]


def _vouched(last: Path, paths: Iterable[Path]) -> list[str]:
    """A map's form shows any change, so its date does not matter."""
    latest = last.stat().st_mtime + _COPYING_SECONDS
    return [
        path.name
        for path in paths
        if path.is_file()
        and (path.suffix == ".gz" or path.stat().st_mtime <= latest)
        and _has_our_form(path)
    ]


def _has_our_form(path: Path) -> bool:
    with path.open("rb") as file:
        content = file.read(len(_GZIP_HEADER) if path.suffix == ".gz" else 2**26)
    match path.suffix:
        case ".gz":
            return content == _GZIP_HEADER
        case ".tsv":
            headings, *rows = (line.split("\t") for line in content.decode("latin-1").split("\n"))
            whole = rows[-1:] == [[""]] and all(len(row) == len(headings) for row in rows[:-1])
            return whole and len(headings) > 1 and all(map(_HEADING.fullmatch, headings))
        case ".txt":
            return content.startswith(
                (b"# ITK-SNAP label descriptions: i", b"# FreeSurfer lookup t")
            )
        case ".html":
            return b" gmrfseg</title>" in content and content.rstrip().endswith(b"</html>")
        case ".json":
            return content.startswith(b'{\n  "') and content.endswith(b"\n}\n")
        case _:
            return b"simulated by gmrfseg" in content
