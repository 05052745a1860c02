"""Diseased brains and faulty scans: each must be measured rightly, or doubted for its cause."""

import nibabel as nib
import numpy as np

import gmrfseg
from benchmarks import diseases
from benchmarks.diseases import Brain
from benchmarks.harness import DATA, print_table, side_by_side

OLD, YOUNG, HEAD, CHILD_SIZE = 1125, 1004, DATA / "ixi/IXI015_t1.nii.gz", 0.85

#: Each volume's structures, by FreeSurfer's numbers.
VOLUMES = {
    "ventricles": (4, 43),
    "caudates": (11, 50),
    "hypointensities": (77,),
    "left cortex": (3,),
    "right cortex": (42,),
    "left amygdala": (18,),
    "cerebellar cortex": (8, 47),
}

#: Each case's subject, its change, and the volumes to show.
CASES = {
    "Wide ventricles": (OLD, diseases.with_wide_ventricles, ("ventricles", "caudates")),
    "40 ml of small-vessel disease": (
        OLD,
        diseases.with_hypointensities,
        ("hypointensities", "GM", "caudates"),
    ),
    "No left hemisphere": (YOUNG, diseases.without_a_hemisphere, ("left cortex", "right cortex")),
    "No left temporal pole": (
        YOUNG,
        diseases.without_a_temporal_pole,
        ("left amygdala", "ventricles"),
    ),
    "A mass of 65 ml, as dark as cortex": (YOUNG, diseases.with_a_mass, ("brain",)),
    "18 mm of cerebellum out of view": (
        YOUNG,
        diseases.without_the_lower_cerebellum,
        ("cerebellar cortex",),
    ),
    "Half the white matter clipped": (YOUNG, diseases.clipped, ("WM",)),
    "Slices of 8 mm, interpolated to 1 mm": (YOUNG, diseases.from_thick_slices, ("WM",)),
    "Wrap-around": (HEAD, diseases.wrapped_around, ("brain",)),
    "A child's head, scaled back": (HEAD, diseases.as_a_child, ("brain", "intracranial")),
}


def measured(job):
    """The volumes in ml, and the findings."""
    subject, change = job
    scale, volumes = 1, {}
    if subject != HEAD:
        brain = change(Brain.read(subject)) if change else Brain.read(subject)
        scan = brain.image
        for name, labels in (("ventricles", (51, 52)), ("caudates", diseases.CAUDATES)):
            volumes[f"true {name}"] = np.count_nonzero(brain.has(labels)) / 1000
    elif change is diseases.as_a_child:
        mask = np.asarray(gmrfseg.fit(HEAD, threads=1, draws=4).mask.dataobj) > 0
        scan, scale = change(nib.load(HEAD), mask, CHILD_SIZE), CHILD_SIZE**-3
    else:
        scan = change(nib.load(HEAD)) if change else HEAD
    result = gmrfseg.fit(scan, threads=1)
    rows, totals = result.tables["structures"], result.summary["totals"]
    for name, labels in VOLUMES.items():
        volumes[name] = sum(row["volume_ml"] for row in rows if row["index"] in labels)
    volumes |= {row["name"]: row["volume_ml"] for row in result.volumes}
    volumes |= {"brain": totals["total_brain_ml"], "intracranial": totals["intracranial_ml"]}
    codes = [f"`{f['code']}`" for f in result.summary["findings"] if f["level"] != "note"]
    return {name: scale * ml for name, ml in volumes.items()}, codes


def main():
    jobs = [(each, None) for each in (OLD, YOUNG, HEAD)] + [each[:2] for each in CASES.values()]
    results = dict(zip(jobs, side_by_side(measured, jobs), strict=True))
    rows = []
    for case, (subject, change, shown) in CASES.items():
        (before, _), (after, codes) = results[subject, None], results[subject, change]
        if change is diseases.with_wide_ventricles:
            shown = (*shown, *(f"true {name}" for name in shown))
        cells = [f"{name} {before[name]:.1f} to {after[name]:.1f}" for name in shown]
        rows.append([case, "; ".join(cells), ", ".join(codes) or "none"])
    print_table("Diseased and faulty", ["Case", "Volumes before and after, ml", "Findings"], rows)


if __name__ == "__main__":
    main()
