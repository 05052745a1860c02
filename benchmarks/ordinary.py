"""Every ordinary public scan at the defaults: none should be doubted."""

from collections import Counter

import gmrfseg
from benchmarks.harness import DATA, print_table, side_by_side

PIPELINES = {
    "miccai2012/*/t1.nii.gz": "auto",
    "ixi/*.nii.gz": "auto",
    "colin27/t1*.nii.gz": "auto",
    "eve/t1*.nii.gz": "auto",
    "ms_ljubljana/*/t[12].nii.gz": "auto",
    "ms_ljubljana/*/flair*.nii.gz": "lesion",
    "ms_tabriz/*/t1.nii.gz": "auto",
    "ms_tabriz/*/flair.nii.gz": "lesion",
}


def findings(job):
    path, pipeline = job
    found = gmrfseg.fit(path, pipeline=pipeline, threads=1).summary["findings"]
    found = [(each["code"], each["level"]) for each in found if each["level"] != "note"]
    print(path.relative_to(DATA), *(code for code, _ in found), flush=True)
    return found


def main():
    rows = []
    for pattern, pipeline in PIPELINES.items():
        jobs = [(path, pipeline) for path in sorted(DATA.glob(pattern))]
        counts = Counter(each for run in side_by_side(findings, jobs) for each in run)
        cells = [
            ", ".join(f"{n} {code}" for (code, own), n in counts.items() if own == level) or "none"
            for level in ("doubt", "warning")
        ]
        rows.append([pattern, len(jobs), *cells])
    print_table("Findings on ordinary scans", ["Scans", "Number", "Doubts", "Warnings"], rows)


if __name__ == "__main__":
    main()
