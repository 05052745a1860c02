"""A description of all that users can rely on, in a form that can be stored and compared."""

import inspect
import json
from pathlib import Path
from typing import get_args, get_type_hints

import nibabel as nib
import typer

import gmrfseg
from gmrfseg.cli.app import app

DATA = Path(__file__).parents[1] / "data"

#: One run of each kind: the function, its input, and its options. The paths are those of `inputs`.
RUNS = {
    "potts": ("fit", "brain.nii.gz", {"contrast": "t1"}),
    "gmm": ("fit", "field.nii.gz", {"pipeline": "gmm", "field_sampler": "krylov"}),
    "lesion": ("fit", "flair.nii.gz", {"pipeline": "lesion"}),
    "kinetic": ("fit", "sub-01_pet.nii.gz", {"classes": 4}),
    "regress-gaussian": ("regress", "cohort.tsv", {"formula": "image ~ 1"}),
    "regress-poisson": (
        "regress",
        "cohort.tsv",
        {"formula": "image ~ 0 + group", "family": "poisson"},
    ),
    "smooth": ("smooth", "field.nii.gz", {}),
    "built-in-atlas": ("fit", "anatomy.nii.gz", {}),
    "learned-atlas": ("fit", "anatomy.nii.gz", {"atlas": DATA / "atlas-v1.h5"}),
}
SAMPLING = {"warmup": 10, "draws": 30, "threads": 1}

#: Each command that writes, by the folder under `finished` that it fills.
_SHORT = "--warmup 0 --draws 6 --threads 1"
COMMANDS = {
    "fit": f"fit inputs/brain.nii.gz --contrast t1 -o finished/fit {_SHORT}",
    "slim": f"fit inputs/brain.nii.gz --slim -o finished/slim {_SHORT}",
    "export": "export finished/fit/posterior.h5 -o finished/export",
    "fast": "export finished/fit/posterior.h5 --layout fast -o finished/fast",
    "regress": f"regress inputs/cohort.tsv --formula image~group -o finished/regress {_SHORT}",
    "simulate": "simulate thz --shape 12x12x64 -o finished/simulate",
    "batch": f"batch inputs/brain.nii.gz --slim -o finished/batch {_SHORT}",
    "bids": f"bids inputs/raw finished/bids participant {_SHORT}",
    "train": f"train inputs/patients.tsv --no-spatial -o finished/train/model.h5 {_SHORT}",
}


def run(name, inputs, output, **more):
    function, source, options = RUNS[name]
    return getattr(gmrfseg, function)(inputs / source, output=output, **SAMPLING | options | more)


def commands():
    """For each command, its positional arguments in order, and what each flag takes."""
    described = {}
    for name, command in typer.main.get_command(app).commands.items():
        flags, arguments, types = {}, [], get_type_hints(command.callback)
        for parameter in command.params:
            takes = {
                "value": not getattr(parameter, "is_flag", False),
                "many": parameter.multiple or parameter.nargs != 1,
                "required": parameter.required,
                "default": parameter.default,
                "choices": _choices(types[parameter.name]),
            }
            if parameter.param_type_name == "argument":
                arguments.append(takes)
            else:
                flags |= dict.fromkeys(parameter.opts, takes)
        described[name] = {"arguments": arguments, "flags": flags}
    return described


def functions():
    """For each public callable, its parameters in order, with their kinds and defaults."""
    public = {name: getattr(gmrfseg, name) for name in gmrfseg.__all__}
    public = {name: each for name, each in public.items() if inspect.isfunction(each)}
    public |= {"Slurm": gmrfseg.Slurm, "Result.save": gmrfseg.Result.save}
    return {
        name: {p.name: [p.kind.name, repr(p.default)] for p in signature.parameters.values()}
        for name, signature in zip(public, map(inspect.signature, public.values()), strict=True)
    }


def names():
    members = [f"Result.{name}" for name in dir(gmrfseg.Result) if not name.startswith("_")]
    return sorted([*gmrfseg.__all__, *members])


def files(folder):
    """Each file with its layout: a table's columns, a map's type and shape, or a summary's keys."""
    described = {}
    for path in sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != "."):
        if path.suffix == ".tsv":
            described[path.name] = path.read_text().splitlines()[0].split("\t")
        elif path.suffix == ".gz":
            image = nib.load(path)
            described[path.name] = [str(image.get_data_dtype()), *image.shape]
        elif path.name == "summary.json":
            described[path.name] = sorted(_keys(json.loads(path.read_text())))
        else:
            described[path.name] = []
    return described


def _choices(kind):
    return [kind] if isinstance(kind, str) else [c for a in get_args(kind) for c in _choices(a)]


def _keys(content):
    for key, value in content.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}/{inner}" for inner in _keys(value))
