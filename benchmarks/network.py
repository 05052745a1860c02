"""The anatomy network with no sampling: against experts, and between scans of one brain."""

import numpy as np

from benchmarks import miccai
from benchmarks.harness import DATA, print_table, side_by_side
from gmrfseg.anatomy.outline import outline
from gmrfseg.anatomy.recognition import recognise
from gmrfseg.anatomy.subject import Subject
from gmrfseg.io.read import read_scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.threads import Team
from training.labelling import label
from training.layout import CLASSES, MASS, WEIGHTS

LEFT = np.array([left for left, _ in CLASSES])

#: Each volume's classes, by FreeSurfer's numbers.
VOLUMES = {
    "Intracranial": LEFT[1:],
    "Brain": np.setdiff1d(LEFT, [0, 4, 5, 14, 15, 24, MASS]),
    "Cortex": [3],
    "White matter": [2, 77],
}
NUCLEI = (17, 10, 11, 12)

LJUBLJANA = [f"ms_ljubljana/patient{number:02}" for number in (7, 19, 26)]
PAIRS = {
    "T2 against T1": [(f"{each}/t2", f"{each}/t1") for each in LJUBLJANA],
    "FLAIR against T1": [(f"{each}/flair", f"{each}/t1") for each in LJUBLJANA],
    "PD against T1": [("t1_and_pd/pd", "t1_and_pd/t1")],
    "Thick-sliced rescan": [("rescan_thick/t1_prone", "rescan_thick/t1_supine")],
    "1 mm rescans": [
        (f"miccai2012/{a}/t1", f"miccai2012/{b}/t1")
        for a, b in ((1003, 1023), (1004, 1024), (1018, 1038))
    ],
}


def labelled(path):
    scan = read_scan(path)
    to_template = recognise(scan, outline(Subject.read(scan)), Team()).to_template
    return scan, label(scan, to_template, WEIGHTS)


def gaps(pair):
    """Each as a share of the two volumes' mean; last, the mean over the nuclei."""
    first, second = (labelled(DATA / f"{name}.nii.gz")[1].volumes_ml for name in pair)
    groups = np.array([np.isin(LEFT, each) for each in (*VOLUMES.values(), *NUCLEI)])
    shares = 2 * np.abs(groups @ (first - second)) / (groups @ (first + second))
    return [*shares[: len(VOLUMES)], shares[len(VOLUMES) :].mean()]


def dice(folder):
    scan, labelling = labelled(folder / "t1.nii.gz")
    grid = scan.grid.shape, scan.grid.affine_mm
    shares = np.array(
        [Volume(each, labelling.affine).resampled(*grid) for each in labelling.shares[1:]]
    )
    labels = np.where(shares.sum(axis=0) > 0.5, LEFT[1:][shares.argmax(axis=0)], 0)
    return miccai.structure_scores(folder, labels)


def main():
    rows = [
        [name, len(pairs), *(f"{gap:.1%}" for gap in np.mean([*side_by_side(gaps, pairs)], axis=0))]
        for name, pairs in PAIRS.items()
    ]
    print_table("Mean gaps", ["Scans", "Pairs", *VOLUMES, "Nuclei"], rows)
    scores = list(side_by_side(dice, miccai.scans("test")))
    means = [f"{np.mean([each[name] for each in scores]):.3f}" for name in scores[0]]
    print_table("Dice with the experts", list(scores[0]), [means])


if __name__ == "__main__":
    main()
