from dataclasses import replace

import pytest
import torch

from flowtrain._networks.astcn import ASTCN
from support.networks import forecast, rebuilt, steps_read, tells_apart, with_lags
from support.problems import problem_and_batch


def test_every_slot_of_the_week_reaches_the_forecast():
    network, batch, _ = problem_and_batch(ASTCN, {"attention": False})
    assert network.problem.lags == {"history": tuple(range(42, 0, -1))}
    counts = batch.lags["history"].counts.requires_grad_()
    network(batch).sum().backward()
    assert counts.grad.abs().sum((0, 2, 3, 4)).min() > 0


@pytest.mark.parametrize("shape", [(25, 50), (1, 2), (4, 7)])
def test_odd_sizes_come_back_whole(shape):
    network, batch, _ = problem_and_batch(ASTCN, {"history": 3}, shape=shape)
    assert forecast(network, batch).shape == (4, 1, 2, *shape)


@pytest.mark.parametrize("settings", [{}, {"factors": False}, {"attention": False}])
def test_past_holidays_and_weather_enter_only_through_the_attention(settings):
    network, batch, _ = problem_and_batch(ASTCN, settings)
    network = rebuilt(network, factors=("rain",))
    dry = replace(batch.lags["history"].context, factors=torch.zeros(4, 42, 1))
    batch = with_lags(batch, "history", context=dry)
    for changed in (replace(dry, holiday=1 - dry.holiday), replace(dry, factors=dry.factors + 1)):
        other = with_lags(batch, "history", context=changed)
        assert tells_apart(network, batch, other) == (not settings)


def test_a_whole_block_is_causal():
    network, _, _ = problem_and_batch(ASTCN, {"history": 7})
    features = torch.randn(2, 8, 2, 3, 7, requires_grad=True)
    factors = torch.randn(2, 9, 7, requires_grad=True)
    output, _ = network.blocks[0](features, factors)
    for step, newest in enumerate([0, 2, 4, 6]):
        assert steps_read(output[..., step], features) == list(range(newest + 1))
        assert steps_read(output[..., step], factors) == list(range(newest + 1))


@pytest.mark.parametrize(
    ("settings", "blocks"), [({}, 6), ({"padding": False}, 5), ({"stride": 4}, 4)]
)
def test_padding_and_stride_set_the_number_of_blocks(settings, blocks):
    network, _, _ = problem_and_batch(ASTCN, settings)
    assert len(network.blocks) == blocks


def test_the_last_slot_bypasses_the_blocks():
    network, batch, _ = problem_and_batch(ASTCN)
    network.refine[-1].weight.data.zero_()
    counts = batch.lags["history"].counts.requires_grad_()
    network(batch).sum().backward()
    assert counts.grad.abs().sum((0, 2, 3, 4)).nonzero().tolist() == [[41]]
