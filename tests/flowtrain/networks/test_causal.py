import pytest
import torch

from flowtrain._networks.layers.causal import CausalAttention, CausalConv3d, padding_plan
from support.networks import steps_read


def test_algorithm_1_on_a_week_of_hours():
    expected = [(0, 84), (0, 42), (0, 21), (1, 11), (1, 6), (0, 3), (1, 2), (0, 1)]
    assert padding_plan(168, 2) == expected
    assert padding_plan(1, 2) == []


@pytest.mark.parametrize("stride", [2, 3, 4])
@pytest.mark.parametrize("length", [2, 5, 6, 7, 12])
def test_convolution_ends_on_the_newest_step_and_reads_nothing_later(length, stride):
    torch.manual_seed(0)
    padding, steps = padding_plan(length, stride)[0]
    conv = CausalConv3d(2, 3, stride, padding)
    features = torch.randn(1, 2, 3, 3, length, requires_grad=True)
    output, shortcut = conv(features), conv.newest(features)
    assert output.shape[-1] == shortcut.shape[-1] == steps
    for back in range(steps):
        newest = length - 1 - back * stride
        pair = [step for step in (newest - 1, newest) if step >= 0]
        assert steps_read(output[..., -1 - back], features) == pair
        assert steps_read(shortcut[..., -1 - back], features) == pair[-1:]


def test_without_padding_the_newest_step_is_lost():
    padding, steps = padding_plan(5, 2, padded=False)[0]
    features = torch.randn(1, 2, 3, 3, 5, requires_grad=True)
    assert steps == 2
    assert steps_read(CausalConv3d(2, 3, 2, padding)(features), features) == [0, 1, 2, 3]


def test_attention_sees_all_of_the_past_and_none_of_the_future():
    torch.manual_seed(0)
    attention = CausalAttention(channels=3, factors=2, heads=4, head_width=8)
    features = torch.randn(2, 3, 4, 5, 7, requires_grad=True)
    factors = torch.randn(2, 2, 7, requires_grad=True)
    importance = attention(features, factors)
    for step in range(7):
        assert steps_read(importance[:, step], features) == list(range(step + 1))
        assert steps_read(importance[:, step], factors) == list(range(step + 1))


@pytest.mark.parametrize("half", [False, True])
@pytest.mark.parametrize("shape", [(2, 3, 11), (8, 4, 6)])
def test_convolution_gradients_equal_those_in_double_precision(shape, half):
    torch.manual_seed(0)
    conv = CausalConv3d(16, 32, 2, shape[-1] % 2)
    features = torch.randn(4, 16, *shape).contiguous(memory_format=torch.channels_last_3d)
    with torch.autocast("cpu", torch.bfloat16, enabled=half):
        loss = conv(features).square().mean()
    (fast,) = torch.autograd.grad(loss, conv.conv.weight)
    loss = conv.double()(features.double()).square().mean()
    torch.testing.assert_close(fast, torch.autograd.grad(loss, conv.conv.weight)[0].float())
