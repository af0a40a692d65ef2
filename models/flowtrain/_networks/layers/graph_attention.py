"""Multi-head graph attention on OD and road graphs (STOD-Net eq. 10 to 12)."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from flowtrain._networks.layers.edges import EdgeList, neighbour_mean


@dataclass(frozen=True)
class WeightedGraph:
    edges: EdgeList
    weights: Tensor  # (edges,), positive

    @classmethod
    def of(cls, source: Tensor, destination: Tensor, weights: Tensor, nodes: int) -> WeightedGraph:
        """Sum repeats and both directions, and give every node a loop of weight 1."""
        loops = torch.arange(nodes, device=source.device) * (nodes + 1)
        keys = torch.cat([source * nodes + destination, destination * nodes + source, loops])
        keys, position = keys.unique(return_inverse=True)  # type: ignore[no-untyped-call]
        parts = torch.cat([weights, weights, weights.new_ones(nodes)])
        summed = weights.new_zeros(len(keys)).scatter_add_(0, position, parts)
        return cls(EdgeList.of(keys // nodes, keys % nodes, nodes), summed)


class GraphAttention(nn.Module):
    """Each head averages a node's neighbours by attention times edge weight; heads are joined."""

    def __init__(self, in_channels: int, out_channels: int, heads: int) -> None:
        super().__init__()
        width = out_channels // heads
        self.project = nn.Linear(in_channels, out_channels, bias=False)  # W of every head
        # a of eq. 11: the halves that meet the node and its neighbour.
        self.score = nn.Parameter(torch.randn(heads, width, 2) * width**-0.5)

    def forward(self, features: Tensor, graph: WeightedGraph) -> Tensor:
        """Map (nodes, in_channels) to (nodes, out_channels): eq. 10 before its activation."""
        edges = graph.edges
        by_head = self.project(features).chunk(len(self.score), dim=1)
        heads = []
        for values, score in zip(by_head, self.score, strict=True):
            own, other = (values @ score).to(graph.weights.dtype).unbind(1)
            raw = own.index_select(0, edges.node) + other.index_select(0, edges.neighbour)
            scores = functional.leaky_relu(raw, 0.2)  # eq. 11
            highest = scores.new_zeros(len(values)).scatter_reduce_(
                0, edges.node, scores.detach(), "amax", include_self=False
            )
            weights = (scores - highest.index_select(0, edges.node)).exp() * graph.weights
            heads.append(neighbour_mean(values, weights, edges))
        return torch.cat(heads, dim=1)
