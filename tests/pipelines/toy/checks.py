from gmrfseg.base.checks import Check

CHECKS = [
    Check(
        "nothing_bright",
        "doubt",
        lambda outputs: (outputs.dseg == 2).sum(),
        "No voxel is bright; lower --cut.",
        least=1,
        structures=("bright",),
    )
]
