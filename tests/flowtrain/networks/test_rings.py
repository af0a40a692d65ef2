from collections import deque

import numpy as np
import pytest
import torch
from scipy.sparse import csr_array

from flowprep import FlowError
from flowtrain._networks.layers import rings
from flowtrain._networks.layers.rings import DilatedAttentionConv, Ring, hop_rings


def random_graph(nodes, edges, seed):
    """Directed and weighted, with loops, and with node 0 on its own."""
    generator = np.random.default_rng(seed)
    dense = np.zeros((nodes, nodes))
    dense[tuple(generator.integers(1, nodes, (2, edges)))] = generator.uniform(0.1, 5, edges)
    return dense


def distances(dense, start):
    """A breadth-first search that ignores direction."""
    found, queue = {start: 0}, deque([start])
    while queue:
        node = queue.popleft()
        for other in np.flatnonzero(dense[node] + dense[:, node]):
            if other not in found:
                found[other] = found[node] + 1
                queue.append(other)
    return found


@pytest.mark.parametrize("seed", range(5))
def test_rings_equal_a_breadth_first_search(seed):
    dense = random_graph(30, 25 + 10 * seed, seed)
    found = hop_rings(csr_array(dense), {1, 2, 3, 6, 31})
    assert found[31].nnz == 0
    for node in range(30):
        away = distances(dense, node)
        for hop, ring in found.items():
            expected = sorted(other for other, distance in away.items() if distance == hop)
            assert np.flatnonzero(ring.toarray()[node]).tolist() == expected


def test_a_graph_with_too_many_pairs_in_reach_is_refused(monkeypatch):
    monkeypatch.setattr(rings, "MAX_PAIRS", 100)
    with pytest.raises(FlowError, match="--set dilation=1"):
        hop_rings(csr_array(random_graph(30, 90, 0)), {4})


def dense_equation_6(layer, features, masks):
    latent, values = layer.latent(features), layer.project(features)
    total = layer.own(features)
    for theta, mask in zip(layer.ring_weights, masks, strict=True):
        weights = (latent @ latent.mT).exp() * mask
        total = total + theta * weights / weights.sum(2, keepdim=True).clamp(min=1e-30) @ values
    return torch.nn.functional.leaky_relu(total, 0.1)


@pytest.mark.parametrize("edges_per_pass", [1, 100, 10**6])
def test_layer_and_gradients_equal_the_dense_equation(monkeypatch, edges_per_pass):
    monkeypatch.setattr(rings, "_EDGES_PER_PASS", edges_per_pass)
    torch.manual_seed(0)
    found = hop_rings(csr_array(random_graph(14, 14, 1)), {2, 4}).values()
    masks = [torch.tensor(ring.toarray()) for ring in found]
    assert all(mask.any() and not mask[0].any() for mask in masks)  # node 0's rings are empty
    layer = DilatedAttentionConv(3, 5, [Ring(ring) for ring in found]).double()
    for windows in (2, 5, 1):  # the repeated edge lists grow, and are then cut
        features = torch.randn(windows, 14, 3, dtype=torch.float64, requires_grad=True)
        results = layer(features), dense_equation_6(layer, features, masks)
        torch.testing.assert_close(*results)
        leaves = [features, *layer.parameters()]
        torch.testing.assert_close(
            *(torch.autograd.grad(r.square().sum(), leaves) for r in results)
        )
