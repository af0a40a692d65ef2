"""Every published size and every ablation is a network that can learn."""

import pytest
import torch

from flowprep import FlowError
from flowtrain._networks.table import find_network
from support.networks import forecast, idle_parameters, rebuilt
from support.problems import problem_and_batch

MODELS = ["deflow", "st-resnet", "astcn", "tode", "ms-net", "stod-net"]
ABLATIONS = {
    "deflow": ["conv=standard", "conv=atrous", "trend=0"],
    "st-resnet": ["factors=false"],
    "astcn": ["attention=false", "factors=false", "padding=false", "stride=3", "history=1"],
    "tode": ["norm=layer", "solver=rk4", "factors=false", "fusion=early", "gradients=backprop"],
    "ms-net": ["fusion=weighted", "fusion=average", "holidays=false", "first_day=1", "graph=od"],
    "stod-net": ["variant=basic", "variant=orfl", "beta=0", "beta=1", "loss=l1"],
}
VARIANTS = [(model, "paper", "") for model in MODELS] + [
    (model, "compact", change) for model, changes in ABLATIONS.items() for change in changes
]


@pytest.mark.parametrize(("model", "preset", "change"), VARIANTS)
def test_every_parameter_learns(model, preset, change):
    settings = dict([change.split("=")]) if change else {}
    network, batch, target = problem_and_batch(find_network(model), settings, preset=preset)
    assert idle_parameters(network, batch, target) == []
    assert forecast(network, batch).shape == target.counts.shape


@pytest.mark.parametrize("model", [model for model in MODELS if model != "ms-net"])
def test_on_sparse_counts_the_first_forecast_is_near_each_cells_mean(model):
    network, batch, _ = problem_and_batch(find_network(model))
    sparse = rebuilt(network, maximum=network.problem.maximum * 10)
    ratio = forecast(sparse, batch)[:, 0] / network.problem.mean
    assert ratio.log().abs().median() < 0.3


@pytest.mark.parametrize("model", MODELS)
def test_trains_in_half_precision(model):
    network, batch, target = problem_and_batch(find_network(model))
    full = network.eval().loss(batch, target)
    with torch.autocast("cpu", torch.bfloat16):
        half = network.loss(batch, target)
    half.backward()
    assert half.item() == pytest.approx(full.item(), rel=0.05)
    assert all(weight.grad.isfinite().all() for weight in network.parameters())


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("deflow", {"filters": 0}, "filters=0 is too small"),
        ("tode", {"closeness": 0, "period": 0, "trend": 0}, "closeness=1"),
        ("astcn", {"stride": 1}, "Give 2 or more"),
        ("stod-net", {"beta": 2}, "from 0 to 1"),
        ("stod-net", {"heads": 5}, "multiple of heads"),
    ],
)
def test_a_setting_out_of_range_is_named(model, settings, message):
    with pytest.raises(FlowError, match=message):
        problem_and_batch(find_network(model), settings)


def test_compact_shrinks_its_batch_in_a_big_city_and_paper_does_not():
    network, _, _ = problem_and_batch(find_network("deflow"))
    big = rebuilt(network, mean=torch.ones(2, 25, 50), std=torch.ones(2, 25, 50))
    compact, paper = (network.presets[name].training for name in ("compact", "paper"))
    assert network.plan(compact, 10**6) == compact
    planned = big.plan(compact, 100)
    assert (planned.batch_size, planned.epoch_steps) == (5, 20)
    assert big.plan(paper, 100) == paper
