"""From files to the voxels that a model sees: masks, brain extraction and registration."""
