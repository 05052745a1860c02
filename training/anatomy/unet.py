"""The network: a residual 3D U-Net that also knows where in the template each voxel lies."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from gmrfseg.anatomy.network.layout import CLASSES, SHAPE
from training.blocks import Block

#: The channels at 2, 4, 8 and 16 mm. Fine levels are dear, so most weights lie in the coarse ones.
_WIDTHS, _LAST_WIDTH = (16, 40, 72, 112), 24

#: A place is given as sines and cosines with so many half waves across the box.
_WAVES = (1, 2, 4, 8)


class Pointwise(nn.Linear):
    """A convolution of one voxel, which PyTorch runs several times faster in this form."""

    def forward(self, features: Tensor) -> Tensor:
        return super().forward(features.permute(0, 2, 3, 4, 1)).permute(0, 4, 1, 2, 3)

    def by_planes(self, features: Tensor) -> Tensor:
        """The same. onnxruntime keeps each channel whole, so it is faster in this form."""
        if self.training:
            return self(features)
        planes = torch.addmm(self.bias[:, None], self.weight, features.flatten(0, 1).flatten(1))
        return planes.reshape(1, -1, *features.shape[2:])


class UNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(_WIDTHS))
        self.stem = nn.Conv3d(8, _WIDTHS[0], 3, padding=1)
        self.fine = nn.Conv3d(_WIDTHS[0], _WIDTHS[0], 3, padding=1)
        self.place = Pointwise(6 * len(_WAVES), _WIDTHS[1])
        self.down = nn.ModuleList(nn.Conv3d(fine, coarse, 2, 2) for fine, coarse in steps)
        self.encode = nn.ModuleList(Block(nn.Conv3d, coarse) for _, coarse in steps)
        self.up = nn.ModuleList(Pointwise(coarse, 8 * fine) for fine, coarse in steps)
        self.decode = nn.ModuleList(Block(nn.Conv3d, width) for width in _WIDTHS[1:-1])
        self.last = nn.Conv3d(_WIDTHS[0], _LAST_WIDTH, 3, padding=1)
        self.answer = Pointwise(_LAST_WIDTH, len(CLASSES) + 1)
        self.rough_answer = Pointwise(_WIDTHS[1], len(CLASSES) + 1)
        for layer in (self.stem, self.fine, self.last):
            nn.init.kaiming_normal_(layer.weight)

    def forward(self, image: Tensor, places: Tensor) -> Tensor:
        """Logits (n, classes + 1, x/2, y/2, z/2), from images (n, x, y, z) and their `places`."""
        blocks = _to_channels(4 * torch.log(1 + image.clamp(0, 5)) - 2.3)
        levels = [self.fine(self.stem(blocks).relu_())]
        for depth, (down, encode) in enumerate(zip(self.down, self.encode, strict=True)):
            features = down(levels[-1].relu() if depth == 0 else levels[-1])
            levels.append(encode(features + self.place(places) if depth == 0 else features))
        features = levels.pop()
        for up, decode in zip(self.up[:0:-1], self.decode[::-1], strict=True):
            features = decode(levels.pop() + _to_voxels(up(features)))
        fine = self.last((levels.pop() + _to_voxels(self.up[0](features))).relu_()).relu_()
        return _with_rough(self.answer.by_planes(fine), self.rough_answer.by_planes(features))


class WholeBox(nn.Module):
    """The `network` as it is exported."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, image: Tensor) -> Tensor:
        corner = 0 * image[0, 0, :3]  # Else the file would hold all the places as a constant.
        return self.network(image[None], places_of(corner, SHAPE))[0]


def _with_rough(fine: Tensor, rough: Tensor) -> Tensor:
    """The sum, in which each rough voxel serves 2 x 2 x 2 fine ones."""
    n, channels, x, y, z = rough.shape
    rows = torch.stack([rough, rough], dim=-1).reshape(n, channels, x, 1, y, 1, 2 * z)
    return (fine.reshape(n, channels, x, 2, y, 2, 2 * z) + rows).reshape(fine.shape)


def places_of(corner: Tensor, shape: tuple[int, ...]) -> Tensor:
    """For every 4th voxel of a piece whose first lies at `corner`, (1, waves, x, y, z)."""
    axes = [(corner[k] + torch.arange(1.5, shape[k], 4)) / SHAPE[k] - 0.5 for k in range(3)]
    grid = torch.stack(torch.meshgrid(*axes, indexing="ij"), dim=-1)
    angles = torch.cat([grid * torch.pi * count for count in _WAVES], dim=-1)
    return torch.cat([angles.sin(), angles.cos()], dim=-1)[None].permute(0, 4, 1, 2, 3)


def _to_channels(image: Tensor) -> Tensor:
    """Each block of 2 x 2 x 2 voxels becomes one voxel of 8 channels."""
    n, x, y, z = image.shape
    blocks = image.reshape(n, x // 2, 2, y // 2, 2, z // 2, 2).permute(0, 1, 3, 5, 2, 4, 6)
    return blocks.reshape(n, x // 2, y // 2, z // 2, 8).permute(0, 4, 1, 2, 3)


def _to_voxels(features: Tensor) -> Tensor:
    """Each voxel becomes a block of 2 x 2 x 2, with an eighth of its channels each."""
    n, channels, x, y, z = features.shape
    blocks = features.permute(0, 2, 3, 4, 1).reshape(n, x, y, z, 2, 2, 2, channels // 8)
    voxels = blocks.permute(0, 1, 4, 2, 5, 3, 6, 7).reshape(n, 2 * x, 2 * y, 2 * z, channels // 8)
    return voxels.permute(0, 4, 1, 2, 3)
