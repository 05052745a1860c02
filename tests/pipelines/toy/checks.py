from gmrfseg.base.findings import doubt


def findings(outputs):
    if (outputs.dseg == 1).all():
        yield doubt("nothing_bright", "No voxel is bright; lower --cut.")
