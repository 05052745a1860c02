"""Train the anatomy network on simulated scans."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from gmrfseg.anatomy.network.layout import CLASSES, SHAPE, WEIGHTS
from training.anatomy.examples import new_example
from training.anatomy.unet import UNet, WholeBox, places_of
from training.export import write_weights
from training.simulator.heads import Head
from training.trainer import Lessons, train

#: A step takes two small pieces. Every so often it takes a large one, in which most voxels are far
#: from the piece's edge, as they are in a whole head.
_SMALL, _LARGE, _LARGE_EVERY = (80, 80, 80), (128, 128, 128), 8

#: A missed mass, which is the last class, costs so many times what another error does.
_MASS_WEIGHT = 3


def lessons_from(heads: Sequence[Head]) -> Lessons:
    def loss(network: nn.Module, step: int) -> Tensor:
        rng, shapes = np.random.default_rng(step), [_SMALL] * 2 if step % _LARGE_EVERY else [_LARGE]
        examples = [new_example(heads, shape, rng) for shape in shapes]
        images = torch.from_numpy(np.stack([each.image for each in examples]))
        places = [places_of(torch.from_numpy(each.corner), each.image.shape) for each in examples]
        answers = torch.from_numpy(np.stack([each.answer for each in examples]))
        return _loss(network(images, torch.cat(places)).permute(0, 2, 3, 4, 1).float(), answers)

    return loss


def _loss(logits: Tensor, answers: Tensor) -> Tensor:
    """Cross-entropy keeps the shares true, and a soft Dice gives small structures their say."""
    logits, answers = (each.reshape(-1, len(CLASSES) + 1) for each in (logits, answers))
    logs, true = logits[:, :-1].log_softmax(dim=1), answers[:, :-1]
    shares = logs.exp()
    misses = (shares - true).square().sum(dim=0) / (
        (shares.square() + true.square()).sum(dim=0) + 30
    )
    side = functional.binary_cross_entropy_with_logits(
        logits[:, -1], answers[:, -1], 1 - true[:, 0]
    )
    # Most pieces have no mass, and there its Dice would only teach the network never to see one.
    entropy = -(true * logs).sum(dim=0) / len(true)
    return entropy.sum() + (_MASS_WEIGHT - 1) * entropy[-1] + misses[:-1].mean() + 0.3 * side


def write(path: Path, network: nn.Module, steps: int) -> None:
    write_weights(path, WholeBox(network), steps, {"image": torch.zeros(SHAPE)})


if __name__ == "__main__":
    train(lambda: UNet().to(memory_format=torch.channels_last_3d), lessons_from, write, WEIGHTS)
