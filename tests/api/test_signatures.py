"""The public functions list their keywords by hand, and must agree with the declarations."""

import inspect
import os
from collections.abc import Sequence
from typing import get_type_hints

import pytest

import gmrfseg
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.io.read import Source
from gmrfseg.pipelines.lesion.options import TrainingOptions
from gmrfseg.pipelines.registry import FIT_OPTIONS, FITTED, Keeping, PipelineChoice
from gmrfseg.pipelines.regress.options import RegressOptions
from gmrfseg.pipelines.smooth.options import SmoothOptions
from gmrfseg.runs.options import GridOptions

#: These say where and how a run is carried out, and never change its result.
CARRYING_OUT = {"output", "threads", "resume", "overwrite", "progress"}

#: Python takes these in a wider form than they are kept in.
WIDER = {"blood": str | os.PathLike[str] | Sequence[str | os.PathLike[str]]}


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("fit", [PipelineChoice, Keeping, *FITTED.values()]),
        ("regress", [RegressOptions]),
        ("smooth", [SmoothOptions]),
        ("train", [TrainingOptions, GridOptions]),
    ],
)
def test_each_declared_option_is_a_keyword_of_its_type_and_default(name, groups):
    function = getattr(gmrfseg, name)
    _, *keywords = inspect.signature(function).parameters.values()
    assert {keyword.kind for keyword in keywords} == {inspect.Parameter.KEYWORD_ONLY}
    declared = {}
    for group in (*groups, Sampling):
        types = get_type_hints(group, localns={"Source": Source}) | WIDER
        for each in group.declared().values():
            default = inspect.Parameter.empty if each.required else each.default
            declared[each.name] = (types[each.name], default)
    written = {k.name: (k.annotation, k.default) for k in keywords if k.name not in CARRYING_OUT}
    assert written == declared


def test_pipelines_that_share_an_option_share_its_declaration():
    for options in FITTED.values():
        for name, each in options.declared().items():
            assert each == FIT_OPTIONS[name]
