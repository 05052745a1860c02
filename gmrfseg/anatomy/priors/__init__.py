"""The sources of priors: what each voxel is likely to be, before its intensity is seen."""
