"""What the training of every network shares.

It saves as it goes, and the same command resumes. Each step's examples follow from its number. With
no checkpoint, it goes on from the weights that it would replace.
"""

import argparse
import copy
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from training.export import read_weights
from training.muon import Muon
from training.simulator.heads import LEFT_OUT, Head

#: From a network and the number of a step, to its loss on that step's examples.
Lessons = Callable[[nn.Module, int], Tensor]

_MUON_RATE, _ADAM_RATE = 0.012, 0.002

#: The rates rise over the first so many steps, and fall to nothing over the last share of them.
_RISE_STEPS, _FALL_SHARE = 100, 0.4

#: The weights that ship are the running mean over about so many steps.
_AVERAGED_STEPS = 150

_SAVE_EVERY = 100


class Trainer:
    """It has taken so many `steps`, of which those before the `first` were another training's."""

    def __init__(self, network: nn.Module, *, bfloat16: bool = False) -> None:
        self.precision = torch.autocast("cpu", torch.bfloat16, enabled=bfloat16)
        self.network, self.average, self.first, self.steps = network, copy.deepcopy(network), 0, 0
        weights = list(network.parameters())
        self.muon = Muon([each for each in weights if each.ndim > 3], _MUON_RATE)
        self.adam = torch.optim.Adam([each for each in weights if each.ndim <= 3], _ADAM_RATE)

    def step(self, lessons: Lessons, pace: float) -> float:
        """`pace` scales the learning rates."""
        with self.precision:
            loss = lessons(self.network, self.steps)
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


def train(
    new_network: Callable[[], nn.Module],
    lessons_from: Callable[[Sequence[Head]], Lessons],
    write: Callable[[Path, nn.Module, int], None],
    weights: Path,
) -> None:
    """As the command line asks. `write` takes a path, the network and its number of steps."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heads", type=Path, help="The folder of label maps.")
    parser.add_argument("work", type=Path, help="A folder for the checkpoint.")
    parser.add_argument("--steps", type=int, required=True, help="In all, with earlier ones.")
    parser.add_argument("--weights", type=Path, default=weights, help="The file to write.")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--bfloat16", action="store_true", help="Faster on a CPU that has it.")
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    paths = [p for p in sorted(arguments.heads.glob("*.nii.gz")) if not p.name.startswith(LEFT_OUT)]
    lessons = lessons_from([Head.cached(path, arguments.work) for path in paths])
    trainer = Trainer(new_network(), bfloat16=arguments.bfloat16)
    checkpoint = arguments.work / f"{weights.stem}.pt"
    if checkpoint.exists():
        trainer.load(checkpoint)
    elif arguments.weights.exists():
        trainer.first = trainer.steps = read_weights(arguments.weights, trainer.network)
        trainer.average.load_state_dict(trainer.network.state_dict())
    losses, start = [], time.monotonic()
    for done in range(trainer.steps, arguments.steps):
        left = (arguments.steps - done) / (arguments.steps - trainer.first)
        pace = min((done - trainer.first + 1) / _RISE_STEPS, 1, left / _FALL_SHARE)
        losses.append(trainer.step(lessons, pace))
        if trainer.steps % _SAVE_EVERY == 0 or trainer.steps == arguments.steps:
            trainer.save(checkpoint)
            seconds = (time.monotonic() - start) / len(losses)
            print(f"Step {trainer.steps}: loss {np.mean(losses):.3f}, {seconds:.2f} s", flush=True)
            losses, start = [], time.monotonic()
    write(arguments.weights, trainer.average, trainer.steps)
