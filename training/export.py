"""The network's weights as an ONNX file, which is also what a training goes on from.

They are stored in half precision, under PyTorch's names, and widened as the file is loaded.
"""

import io
import json
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from gmrfseg.anatomy.network.layout import SHAPE
from training.unet import UNet, places_of

_HALF = ".half"

CREDIT = (
    "Trained on scans simulated from the label maps of SynthSeg (Billot et al. 2023, "
    "doi:10.1016/j.media.2023.102789), Apache-2.0."
)


class _WholeBox(nn.Module):
    def __init__(self, network: UNet) -> None:
        super().__init__()
        self.network = network

    def forward(self, image: Tensor) -> Tensor:
        corner = 0 * image[0, 0, :3]  # Else the file would hold all the places as a constant.
        return self.network(image[None], places_of(corner, SHAPE))[0]


def write_weights(path: Path, network: UNet, steps: int) -> None:
    """`steps` is the number that it was trained for, in all."""
    stream = io.BytesIO()
    names = {"input_names": ["image"], "output_names": ["logits"]}
    torch.onnx.export(
        _WholeBox(network),
        torch.zeros(SHAPE),
        stream,
        do_constant_folding=False,
        dynamo=False,
        opset_version=17,
        **names,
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


def read_weights(path: Path, network: UNet) -> int:
    """Fill the network, and return the number of steps that it has had."""
    model = onnx.load(path)
    weights = {
        each.name.removeprefix("network.").removesuffix(_HALF): numpy_helper.to_array(each)
        for each in model.graph.initializer
    }
    network.load_state_dict({name: torch.tensor(each).float() for name, each in weights.items()})
    (record,) = (each.value for each in model.metadata_props if each.key == "training")
    return int(json.loads(record)["steps"])
