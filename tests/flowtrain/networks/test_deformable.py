import itertools
import math

import pytest
import torch

from flowtrain._networks.layers import deformable
from flowtrain._networks.layers.deformable import DeformableConv2d, deformable_conv2d


def plain_loop(maps, offsets, weight, bias):
    """Eq. 10, one output cell and one tap at a time."""
    batch, _, rows, cols = maps.shape
    result = bias[None, :, None, None].repeat(batch, 1, rows, cols)
    for b, row, col, tap in itertools.product(range(batch), range(rows), range(cols), range(9)):
        y = row + tap // 3 - 1 + offsets[b, tap, row, col].item()
        x = col + tap % 3 - 1 + offsets[b, 9 + tap, row, col].item()
        for r, c in itertools.product(range(rows), range(cols)):
            share = max(0, 1 - abs(y - r)) * max(0, 1 - abs(x - c))
            if share:
                result[b, :, row, col] += share * weight[:, :, tap // 3, tap % 3] @ maps[b, :, r, c]
    return result


def inputs(rows, cols, reach):
    torch.manual_seed(0)
    shapes = [(2, 3, rows, cols), (2, 18, rows, cols), (2, 3, 3, 3), (2,)]
    maps, offsets, weight, bias = (torch.randn(shape, dtype=torch.float64) for shape in shapes)
    return maps, offsets * reach, weight, bias


@pytest.mark.parametrize(
    ("rows", "cols", "reach"), [(4, 5, 0.5), (3, 4, 3), (1, 1, 1), (2, 3, 1e9)]
)
def test_equals_a_plain_loop(rows, cols, reach):
    given = inputs(rows, cols, reach)
    torch.testing.assert_close(deformable_conv2d(*given), plain_loop(*given))


def test_gradients_equal_finite_differences():
    given = [tensor.requires_grad_() for tensor in inputs(2, 3, 1.2)]
    assert torch.autograd.gradcheck(deformable_conv2d, given)


def test_starts_as_a_standard_convolution_whose_offsets_can_learn():
    torch.manual_seed(0)
    layer, maps = DeformableConv2d(3, 4), torch.randn(2, 3, 5, 7)
    result = layer(maps)
    torch.testing.assert_close(result, layer.kernel(maps))
    result.square().sum().backward()
    assert layer.offsets.bias.grad.abs().min() > 0


def test_offsets_of_one_cell_outward_make_an_atrous_convolution():
    maps, offsets, weight, bias = inputs(5, 6, 0)
    taps = torch.arange(9)
    offsets += torch.cat([taps // 3 - 1, taps % 3 - 1])[:, None, None]
    expected = torch.nn.functional.conv2d(maps, weight, bias, padding=2, dilation=2)
    torch.testing.assert_close(deformable_conv2d(maps, offsets, weight, bias), expected)


def test_working_in_parts_changes_nothing(monkeypatch):
    torch.manual_seed(0)
    layer, maps = DeformableConv2d(3, 4), torch.randn(5, 3, 4, 4)
    torch.nn.init.normal_(layer.offsets.weight, std=0.3)
    whole = layer(maps)
    monkeypatch.setattr(deformable, "_CELLS_PER_PASS", 32)
    torch.testing.assert_close(layer(maps), whole)


def test_a_nan_offset_gives_nan_for_the_trainer_to_report():
    maps, offsets, weight, bias = inputs(3, 3, 1)
    offsets[0, 0, 1, 1] = math.nan
    result = deformable_conv2d(maps, offsets, weight, bias)
    assert result[0, :, 1, 1].isnan().all()
    assert result.isnan().sum() == 2
