"""What the networks are built of.

They have no normalisation layers. Their statistics would differ between the pieces that a network
is trained on and a whole head, and on a CPU they cost a fifth of the time.
"""

from torch import Tensor, nn


class Block(nn.Module):
    """Two convolutions, added to their input. It starts as the identity."""

    def __init__(self, kind: type[nn.Conv2d | nn.Conv3d], width: int) -> None:
        super().__init__()
        self.first, self.second = (kind(width, width, 3, padding=1) for _ in range(2))
        nn.init.kaiming_normal_(self.first.weight)
        nn.init.zeros_(self.second.weight)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(self.first(features.relu()).relu_())
