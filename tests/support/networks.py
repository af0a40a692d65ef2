"""Tools for testing a network's mechanism, without training it."""

from dataclasses import replace

import torch


def rebuilt(network, **changes):
    """The network built anew, from the same seed, for a changed problem."""
    torch.manual_seed(0)
    return type(network)(replace(network.problem, **changes), network.settings)


def with_context(batch, **changes):
    """The batch with another calendar or other factors at the slot to forecast."""
    return replace(batch, context=replace(batch.context, **changes))


def with_lags(batch, name, **changes):
    """The batch with one group of lags changed."""
    return replace(batch, lags=batch.lags | {name: replace(batch.lags[name], **changes)})


@torch.no_grad()
def forecast(network, batch):
    return network.eval()(batch)


def tells_apart(network, batch, other):
    return not torch.equal(forecast(network, batch), forecast(network, other))


def idle_parameters(network, batch, target):
    """The names of the parameters that the loss gives no gradient."""
    network.train().loss(batch, target).backward()
    named = network.named_parameters()
    return [name for name, weight in named if weight.grad is None or not weight.grad.any()]


def saved_bytes(function, *arguments):
    """The memory that a call keeps for its backward pass."""
    saved = {}

    def note(tensor):
        saved[tensor.data_ptr()] = tensor
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        function(*arguments)
    return sum(tensor.nbytes for tensor in saved.values())


def steps_read(output, features):
    """Which positions along the last dimension of `features` have any effect on `output`."""
    (gradient,) = torch.autograd.grad(output.sum(), features, retain_graph=True)
    return gradient.abs().flatten(0, -2).sum(0).nonzero().flatten().tolist()
