import pytest
import torch

from flowtrain._networks.deflow import DeFlowNet
from flowtrain._networks.st_resnet import STResNet
from support.networks import forecast, rebuilt, tells_apart, with_context
from support.problems import problem_and_batch


def test_deflow_reads_three_slots_a_day_and_a_week():
    network, _, _ = problem_and_batch(DeFlowNet)  # six slots a day
    assert network.problem.lags == {"closeness": (3, 2, 1), "period": (6,), "trend": (42,)}


@pytest.mark.parametrize(
    ("conv", "offset", "reach"), [("standard", 0, 3), ("atrous", 0, 4), ("deformable", 3, 6)]
)
def test_how_far_along_a_row_each_convolution_sees(conv, offset, reach):
    network, batch, _ = problem_and_batch(DeFlowNet, {"conv": conv, "units": 0}, shape=(1, 9))
    for name, weight in network.named_parameters():
        if name.endswith("offsets.bias"):
            weight.data[9:] = offset
    counts = batch.lags["closeness"].counts.requires_grad_()
    network(batch)[..., 0].sum().backward()
    assert counts.grad.abs().flatten(0, 3).sum(0).nonzero().max() == reach


def test_each_cell_has_its_own_fusion_weights():
    network, batch, _ = problem_and_batch(DeFlowNet)
    before = forecast(network, batch)
    network.fusion.weights.data[0, 1, 2, 3] += 1
    changed = (forecast(network, batch) != before).any(0)[0]
    assert changed.nonzero().tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("factors", [True, False])
def test_st_resnet_reads_weekday_holiday_and_weather_unless_told_not_to(factors):
    network, batch, _ = problem_and_batch(STResNet, {"factors": factors})
    network = rebuilt(network, factors=("rain",))
    dry = with_context(batch, factors=torch.zeros(4, 1, 1))
    changes = {
        "weekday": (batch.context.weekday + 1) % 7,
        "holiday": 1 - batch.context.holiday,
        "factors": torch.ones(4, 1, 1),
    }
    for name, values in changes.items():
        assert tells_apart(network, dry, with_context(dry, **{name: values})) == factors
