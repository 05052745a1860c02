"""Muon (Jordan et al. 2024): momentum whose step is orthogonalised, for convolutions' weights.

PyTorch's own takes matrices alone, and works in bfloat16, which is slow on many CPUs.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM, _DECAY = 0.92, 0.02

#: The quintic whose iteration drives every singular value to about 1.
_QUINTIC, _ITERATIONS = (3.4445, -4.7750, 2.0315), 5


class Muon(torch.optim.Optimizer):
    def __init__(self, weights: Iterable[Tensor], lr: float) -> None:
        super().__init__(weights, {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for weight in group["params"]:
                velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
                velocity.lerp_(weight.grad, 1 - _MOMENTUM)
                ahead = weight.grad.lerp(velocity, _MOMENTUM).reshape(len(weight), -1)
                weight.mul_(1 - group["lr"] * _DECAY)
                weight.sub_(_orthogonalised(ahead).reshape(weight.shape), alpha=group["lr"])


def _orthogonalised(matrix: Tensor) -> Tensor:
    """`matrix` is wider than it is tall."""
    a, b, c = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, b * gram + c * gram @ gram, matrix, beta=a)
    return matrix
