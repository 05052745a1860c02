"""`gmrfseg.smooth`: from a noisy scan with gaps to its posterior mean and SD."""

import os
from collections.abc import Callable

from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.io.read import Source, read_scan
from gmrfseg.pipelines.smooth import PIPELINE
from gmrfseg.pipelines.smooth.build import build
from gmrfseg.pipelines.smooth.options import SmoothOptions
from gmrfseg.pipelines.smooth.outputs import SmoothOutputs
from gmrfseg.runs.result import Result
from gmrfseg.runs.run import Run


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

    Examples
    --------
    >>> scan = gmrfseg.simulate("brain", shape=(56, 68))["scan"]
    >>> result = gmrfseg.smooth(scan, noise=6, draws=20)
    >>> list(result.images)
    ['mean', 'sd', 'mask']
    """
    sampling, options = Sampling.among(locals()), SmoothOptions.among(locals())
    run = Run.checked(sampling, threads, output, resume, overwrite, progress)
    run = run.writing(SmoothOutputs, options.settings(), [scan, *options.files()])
    with run.sampled(SmoothOutputs, options, lambda: build(read_scan(scan), options)) as posterior:
        return run.finish(posterior, PIPELINE)
