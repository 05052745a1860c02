"""Train the anatomy network on simulated scans: ``make network``.

It saves as it goes, and the same command resumes. Each step's examples follow from its number. With
no checkpoint, it goes on from the weights that it would replace.
"""

import argparse
import copy
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gmrfseg.anatomy.network.layout import CLASSES, WEIGHTS
from training.examples import Example, new_example
from training.export import read_weights, write_weights
from training.muon import Muon
from training.simulator.heads import Head
from training.unet import UNet, places_of

#: No training sees these, so that benchmarks can: an old head and a young one.
LEFT_OUT = ("head19", "head20")

#: A step takes two small pieces. Every so often it takes a large one, in which most voxels are far
#: from the piece's edge, as they are in a whole head.
_SMALL, _LARGE, _LARGE_EVERY = (80, 80, 80), (128, 128, 128), 8

_MUON_RATE, _ADAM_RATE = 0.012, 0.002

#: The rates rise over the first so many steps, and fall to nothing over the last share of them.
_RISE_STEPS, _FALL_SHARE = 100, 0.4

#: The weights that ship are the running mean over about so many steps.
_AVERAGED_STEPS = 150

_SAVE_EVERY = 100

#: A missed mass, which is the last class, costs so many times what another error does.
_MASS_WEIGHT = 3


class Trainer:
    """It has taken so many `steps`, of which those before the `first` were another training's."""

    def __init__(self, *, bfloat16: bool = False) -> None:
        torch.manual_seed(0)
        self.precision = torch.autocast("cpu", torch.bfloat16, enabled=bfloat16)
        self.network = UNet().to(memory_format=torch.channels_last_3d)
        self.average, self.first, self.steps = copy.deepcopy(self.network), 0, 0
        weights = list(self.network.parameters())
        self.muon = Muon([each for each in weights if each.ndim == 5], _MUON_RATE)
        self.adam = torch.optim.Adam([each for each in weights if each.ndim < 5], _ADAM_RATE)

    def step(self, examples: Sequence[Example], pace: float) -> float:
        """`pace` scales the learning rates."""
        images = torch.from_numpy(np.stack([each.image for each in examples]))
        places = [places_of(torch.from_numpy(each.corner), each.image.shape) for each in examples]
        answers = torch.from_numpy(np.stack([each.answer for each in examples]))
        with self.precision:
            logits = self.network(images, torch.cat(places))
        loss = _loss(logits.permute(0, 2, 3, 4, 1).float(), answers)
        self.network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
        for optimiser, rate in ((self.muon, _MUON_RATE), (self.adam, _ADAM_RATE)):
            optimiser.param_groups[0]["lr"] = rate * pace
            optimiser.step()
        self.steps += 1
        for mean, weight in zip(self.average.parameters(), self.network.parameters(), strict=True):
            mean.data.lerp_(weight.data, 1 / min(1 + self.steps / 10, _AVERAGED_STEPS))
        return float(loss.detach())

    def save(self, path: Path) -> None:
        state = {name: part.state_dict() for name, part in self._parts().items()}
        partial = path.with_suffix(".partial")
        torch.save(state | {"first": self.first, "steps": self.steps}, partial)
        partial.replace(path)

    def load(self, path: Path) -> None:
        state = torch.load(path)
        self.first, self.steps = state["first"], state["steps"]
        for name, part in self._parts().items():
            part.load_state_dict(state[name])

    def _parts(self) -> dict[str, Any]:
        return {
            "network": self.network,
            "average": self.average,
            "muon": self.muon,
            "adam": self.adam,
        }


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heads", type=Path, help="The folder of label maps.")
    parser.add_argument("work", type=Path, help="A folder for the checkpoint.")
    parser.add_argument("--steps", type=int, required=True, help="In all, with earlier ones.")
    parser.add_argument("--weights", type=Path, default=WEIGHTS, help="The file to write.")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--bfloat16", action="store_true", help="Faster on a CPU that has it.")
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    torch.set_flush_denormal(True)
    paths = [p for p in sorted(arguments.heads.glob("*.nii.gz")) if not p.name.startswith(LEFT_OUT)]
    heads = [Head.cached(path, arguments.work) for path in paths]
    trainer, checkpoint = Trainer(bfloat16=arguments.bfloat16), arguments.work / "checkpoint.pt"
    if checkpoint.exists():
        trainer.load(checkpoint)
    elif arguments.weights.exists():
        trainer.first = trainer.steps = read_weights(arguments.weights, trainer.network)
        trainer.average.load_state_dict(trainer.network.state_dict())
    losses, start = [], time.monotonic()
    for done in range(trainer.steps, arguments.steps):
        rng = np.random.default_rng(done)
        shapes = [_LARGE] if done % _LARGE_EVERY == 0 else [_SMALL] * 2
        left = (arguments.steps - done) / (arguments.steps - trainer.first)
        pace = min((done - trainer.first + 1) / _RISE_STEPS, 1, left / _FALL_SHARE)
        losses.append(trainer.step([new_example(heads, shape, rng) for shape in shapes], pace))
        if trainer.steps % _SAVE_EVERY == 0 or trainer.steps == arguments.steps:
            trainer.save(checkpoint)
            seconds = (time.monotonic() - start) / len(losses)
            print(f"Step {trainer.steps}: loss {np.mean(losses):.3f}, {seconds:.2f} s", flush=True)
            losses, start = [], time.monotonic()
    write_weights(arguments.weights, trainer.average, trainer.steps)


if __name__ == "__main__":
    main()
