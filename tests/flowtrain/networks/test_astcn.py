from dataclasses import replace

import pytest

from flowtrain._networks.astcn import ASTCN
from support.networks import forecast, tells_apart, with_lags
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
def test_past_holidays_enter_only_through_the_attention(settings):
    network, batch, _ = problem_and_batch(ASTCN, settings)
    context = batch.lags["history"].context
    festive = with_lags(batch, "history", context=replace(context, holiday=1 - context.holiday))
    assert tells_apart(network, batch, festive) == (not settings)
