"""The network: a residual 2D U-Net that also knows where its slice lies, and how thick it is."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.blocks import Block

#: The channels at 1, 2, 4 and 8 pixels. The context joins at the third.
_WIDTHS, _WITH_CONTEXT = (16, 24, 48, 64), 2

#: A place is given as sines and cosines with so many half waves from the brain's middle to its end.
_WAVES = (1, 2, 4)


class SliceNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(_WIDTHS))
        self.stem = nn.Conv2d(3, _WIDTHS[0], 3, padding=1)
        self.context = nn.Linear(7 + 6 * len(_WAVES), _WIDTHS[_WITH_CONTEXT])
        self.down = nn.ModuleList(nn.Conv2d(fine, coarse, 2, 2) for fine, coarse in steps)
        self.encode = nn.ModuleList(Block(nn.Conv2d, coarse) for _, coarse in steps)
        self.up = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in steps)
        self.decode = nn.ModuleList(Block(nn.Conv2d, width) for width in _WIDTHS[1:-1])
        self.last = nn.Conv2d(_WIDTHS[0], _WIDTHS[0], 3, padding=1)
        self.answer = nn.Linear(_WIDTHS[0], 1)
        for layer in (self.stem, self.last):
            nn.init.kaiming_normal_(layer.weight)
        nn.init.constant_(self.answer.bias, -4)

    def forward(self, image: Tensor, context: Tensor) -> Tensor:
        """Log odds (n, rows, columns). `gmrfseg.pipelines.lesion.network` says what they are of."""
        angles = torch.cat([context[:, :3] * torch.pi * count for count in _WAVES], dim=1)
        context = torch.cat([context, angles.sin(), angles.cos()], dim=1).permute(0, 2, 3, 1)
        levels = [self.stem(2.5 * (image.clamp(0, 3) - 1))]
        for depth, (down, encode) in enumerate(zip(self.down, self.encode, strict=True), 1):
            features = down(levels[-1].relu() if depth == 1 else levels[-1])
            if depth == _WITH_CONTEXT:
                features = features + self.context(context).permute(0, 3, 1, 2)
            levels.append(encode(features))
        features = levels.pop()
        for up, decode in zip(self.up[:0:-1], self.decode[::-1], strict=True):
            features = decode(levels.pop() + _doubled(up(features)))
        fine = self.last((levels.pop() + _doubled(self.up[0](features))).relu_()).relu_()
        return self.answer(fine.permute(0, 2, 3, 1))[..., 0]


def _doubled(features: Tensor) -> Tensor:
    return functional.interpolate(features, scale_factor=2.0, mode="nearest")
