"""Train the lesion network on simulated FLAIRs."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from gmrfseg.pipelines.lesion.network import CONTEXT_STRIDE, WEIGHTS
from training.export import write_weights
from training.lesions.examples import SIDE, Cube, new_example
from training.lesions.unet import SliceNet
from training.simulator.heads import Head
from training.trainer import Lessons, train

#: A step takes so many examples, from the newest so many cubes. A new one comes every so often.
_EXAMPLES, _CUBES, _NEW_EVERY = 12, 60, 6


def lessons_from(heads: Sequence[Head]) -> Lessons:
    @lru_cache(2 * _CUBES)
    def cube(number: int) -> Cube:
        return Cube.new(heads, np.random.default_rng([1, number]))

    def loss(network: nn.Module, step: int) -> Tensor:
        rng = np.random.default_rng([2, step])
        numbers = step // _NEW_EVERY + rng.choice(_CUBES, _EXAMPLES, replace=False)
        examples = [new_example(cube(number), rng) for number in numbers.tolist()]
        images, contexts, answers = (
            torch.from_numpy(np.stack(part)) for part in zip(*examples, strict=True)
        )
        logits = network(images.contiguous(memory_format=torch.channels_last), contexts).float()
        chances = logits.sigmoid()
        # The soft Dice is each slice's own, which gives small lesions their say.
        misses = (chances - answers).square().sum((1, 2))
        misses = misses / ((chances.square() + answers.square()).sum((1, 2)) + 15)
        return 10 * functional.binary_cross_entropy_with_logits(logits, answers) + misses.mean()

    return loss


def write(path: Path, network: nn.Module, steps: int) -> None:
    coarse = SIDE // CONTEXT_STRIDE
    inputs = {"image": torch.zeros(1, 3, SIDE, SIDE), "context": torch.zeros(1, 7, coarse, coarse)}
    write_weights(path, network, steps, inputs, free_axes=(2, 3))


if __name__ == "__main__":
    train(lambda: SliceNet().to(memory_format=torch.channels_last), lessons_from, write, WEIGHTS)
