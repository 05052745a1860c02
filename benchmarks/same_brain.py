"""How far the volumes of one brain differ between two of its scans, beside SAMSEG's."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gmrfseg
from benchmarks.harness import print_table, side_by_side
from benchmarks.miccai import NUCLEI
from benchmarks.pairs import PAIRS, file_of, slug
from benchmarks.samseg import GREY, WHITE, samseg
from gmrfseg.anatomy.atlases.atlas import built_in_atlas

TOTALS = ("Intracranial", "Brain", "GM", "WM")
COLUMNS = ["Intracranial", "Brain", "GM and WM", "Nuclei", "Worst structure over 1 ml"]

#: SAMSEG is slow, so it gets the first pair of each of these.
FOR_SAMSEG = ("Stored otherwise", "T2 against T1", "FLAIR against T1", "Thick-sliced rescan")


def ours(scratch, name):
    result = gmrfseg.fit(file_of(name, scratch), threads=1)
    volumes = {
        row["name"]: row["volume_ml"] for row in result.volumes + result.tables["structures"]
    }
    totals = result.summary["totals"]
    print(
        name, *(f["code"] for f in result.summary["findings"] if f["level"] != "note"), flush=True
    )
    return volumes | {"Intracranial": totals["intracranial_ml"], "Brain": totals["total_brain_ml"]}


def by_samseg(scratch, name):
    found = samseg(file_of(name, scratch), slug(name)).volumes
    names = {each.index: each.name for each in built_in_atlas().structures}
    names[77] = "WM-hypointensities"
    grey, white = (sum(found[names[k]] for k in each if k in names) for each in (GREY, WHITE))
    totals = zip(TOTALS, (found["Intra-Cranial"], grey + white, grey, white), strict=True)
    return {name: found[name] for name in names.values()} | dict(totals)


def gaps(first, second):
    """Each is a difference over the two's mean, in the order of the `COLUMNS`."""

    def gap(*names):
        one, other = (sum(each[name] for name in names) for each in (first, second))
        return 2 * abs(one - other) / (one + other)

    nuclei = np.mean([gap(f"Left-{name}", f"Right-{name}") for name in NUCLEI])
    worst = max(gap(name) for name, ml in first.items() if ml > 1 and name not in TOTALS)
    return [gap("Intracranial"), gap("Brain"), (gap("GM") + gap("WM")) / 2, nuclei, worst]


def row(kind, method, pairs, volumes):
    """The mean over the pairs; for files of one scan, the worst."""
    table = [gaps(*map(volumes, pair)) for pair in pairs]
    stored = kind == "Stored otherwise"
    *figures, worst = (f"{each:.1%}" for each in (np.max if stored else np.mean)(table, axis=0))
    return [kind, method, len(pairs), *figures, worst if stored else ""]


def main(scratch):
    names = list(dict.fromkeys(name for pairs in PAIRS.values() for pair in pairs for name in pair))
    own = dict(zip(names, side_by_side(partial(ours, scratch), names), strict=True)).get
    header = ["Scans", "Method", "Pairs", *COLUMNS]
    print_table("Gaps", header, [row(kind, "gmrfseg", pairs, own) for kind, pairs in PAIRS.items()])
    methods = {"gmrfseg": own, "SAMSEG": partial(by_samseg, scratch)}
    rows = [row(k, name, PAIRS[k][:1], each) for k in FOR_SAMSEG for name, each in methods.items()]
    print_table("Beside SAMSEG", header, rows)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(Path(folder))
