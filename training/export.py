"""A network's weights as an ONNX file, which is also what a training goes on from.

They are stored in half precision, under PyTorch's names, and widened as the file is loaded.
"""

import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

_HALF = ".half"

CREDIT = (
    "Trained on scans simulated from the label maps of SynthSeg (Billot et al. 2023, "
    "doi:10.1016/j.media.2023.102789), Apache-2.0."
)


def write_weights(
    path: Path,
    network: nn.Module,
    steps: int,
    inputs: Mapping[str, Tensor],
    free_axes: Sequence[int] = (),
) -> None:
    """It was trained for so many `steps` in all. Only the `free_axes` may differ from `inputs`."""
    stream = io.BytesIO()
    torch.onnx.export(
        network,
        tuple(inputs.values()),
        stream,
        input_names=list(inputs),
        output_names=["logits"],
        dynamic_axes={name: {axis: f"{name}{axis}" for axis in free_axes} for name in inputs},
        do_constant_folding=False,
        dynamo=False,
        opset_version=17,
    )
    model = onnx.load_from_string(stream.getvalue())
    for weight in model.graph.initializer:
        name, half = weight.name, numpy_helper.to_array(weight).astype(np.float16)
        weight.CopyFrom(numpy_helper.from_array(half, name + _HALF))
        widen = helper.make_node("Cast", [name + _HALF], [name], to=onnx.TensorProto.FLOAT)
        model.graph.node.insert(0, widen)
    for node in model.graph.node:
        node.doc_string = ""  # It would hold this machine's paths.
    helper.set_model_props(model, {"training": json.dumps({"steps": steps, "credit": CREDIT})})
    onnx.save(model, path)


def read_weights(path: Path, network: nn.Module) -> int:
    """Fill the network, and return the number of steps that it has had."""
    model = onnx.load(path)
    weights = {
        each.name.removeprefix("network.").removesuffix(_HALF): numpy_helper.to_array(each)
        for each in model.graph.initializer
    }
    network.load_state_dict({name: torch.tensor(each).float() for name, each in weights.items()})
    (record,) = (each.value for each in model.metadata_props if each.key == "training")
    return int(json.loads(record)["steps"])
