"""`gmrfseg.smooth`: from a noisy scan with gaps to its posterior mean and SD."""

import os
from collections.abc import Callable

from gmrfseg.io.read import Source, read_scan
from gmrfseg.job import Job
from gmrfseg.pipelines.smooth.build import build
from gmrfseg.results.result import Result
from gmrfseg.running import computing
from gmrfseg.settings import Sampling, check_number


def smooth(
    scan: Source,
    *,
    output: str | os.PathLike[str] | None = None,
    mask: Source | None = None,
    noise: float | None = None,
    resample: bool = False,
    chains: int = Sampling.chains,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = Sampling.seed,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> Result:
    """Denoise a scan and fill in its NaN voxels, with the smoothness learned from the scan.

    Parameters
    ----------
    scan
        A path or a nibabel image, of one volume.
    mask
        By default every voxel, but for a constant background.
    noise
        The SD of the noise, if it is known.
    output, resample, chains, warmup, draws, seed, threads, resume, overwrite, progress
        As for `gmrfseg.fit`.

    Returns
    -------
    Result
        With ``images["mean"]`` and ``images["sd"]``.

    Raises
    ------
    InputError
        For bad input, before any sampling and before any file is written.
    """
    sampling = Sampling(chains=chains, warmup=warmup, draws=draws, seed=seed)
    check_number("--noise", noise, 1e-30, 1e30)
    job = Job.checked(sampling, threads, output, resume, overwrite, progress)
    job = job.writing("smooth", [scan, mask])
    with computing():
        model, study = build(read_scan(scan), mask, noise, resample)
        with job.claim(model):
            return job.finish(job.sample(model, study))
