"""`gmrfseg.compare`: what changed between two scans of one subject."""

import os
from pathlib import Path
from typing import Any

from gmrfseg.base.findings import announce
from gmrfseg.runs.changes import cautions, changes, check_comparable
from gmrfseg.runs.findings import stored_form
from gmrfseg.runs.folder import read_summary


def compare(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> dict[str, Any]:
    """Tell which volumes differ between two runs by more than scanning again would explain.

    That holds for two scans on one scanner, with one protocol.

    Parameters
    ----------
    first, second
        The output folders of the earlier and of the later scan.

    Returns
    -------
    dict
        What ``gmrfseg compare --json`` prints: ``volumes`` has a row for each class and structure,
        and ``changed`` says whether any of them has.

    Raises
    ------
    InputError
        For runs of another pipeline, atlas, contrast or model.

    Examples
    --------
    >>> for seed in (0, 1):
    ...     scan = gmrfseg.simulate("brain", shape=(28, 34, 28))["scan"]
    ...     _ = gmrfseg.fit(scan, contrast="t1", output=f"visit{seed}", seed=seed, draws=20)
    >>> gmrfseg.compare("visit0", "visit1")["changed"]
    False
    """
    runs = [(str(folder), read_summary(Path(folder))) for folder in (first, second)]
    check_comparable(runs)
    findings, rows = list(cautions(runs)), changes(*(summary for _, summary in runs))
    announce(findings)
    return {
        "first": str(first),
        "second": str(second),
        "changed": any(row["changed"] for row in rows),
        "volumes": rows,
        **stored_form(findings),
    }
