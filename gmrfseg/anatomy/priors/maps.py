"""The user's own maps of probabilities: ``--prior``."""

import numpy as np

from gmrfseg.anatomy.anatomy import Origin
from gmrfseg.anatomy.priors.source import Case, Priors
from gmrfseg.anatomy.subject import describe
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note
from gmrfseg.machine.threads import Team

GIVEN_MAPS = Origin("Given maps were the classes' prior probabilities.")


def given_maps(case: Case, team: Team) -> Priors | None:
    subject, sources = case.subject, case.search.maps
    maps, files = np.empty((len(sources), case.lattice.size), np.float32), {}
    for row, (name, source) in zip(maps, sources.items(), strict=True):
        image = subject.beside(source, f"{name} prior", intensities=True)
        files[name] = describe(image)
        row[:] = np.nan_to_num(case.lattice.gather(image.volume()), posinf=0, neginf=0)
        # Spline interpolation leaves small negative values in an atlas.
        if row.max() <= 0 or row.min() < -0.25 * row.max():
            raise InputError(
                f"{image.name} is zero or negative in the mask; give a map of probabilities."
            )
        if row.max() > 1.5:
            full = 100 if row.max() <= 100 else max(255, row.max())
            message = f"{image.name} is taken to run from 0 to {full:g}."
            subject.journal.add(note("prior_rescaled", message))
            row /= full
    if not sources:
        return None
    subject.journal.inputs["priors"] = files
    return Priors(list(sources), np.clip(maps, 0, 1), GIVEN_MAPS)
