"""Pulse: one small network, shared by all regions, that corrects each one's seasonal profile."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor, nn
from torch.nn.functional import softplus

from flowprep import FlowError
from flowtrain._networks.batch import Batch, Target
from flowtrain._networks.contract import Clock, Needs, Network, Problem, Series
from flowtrain._networks.presets import Preset, Training
from flowtrain._networks.pulse.inputs import (
    CITY_INPUTS,
    LAGS,
    latest_rows,
    read_inputs,
    region_inputs,
)
from flowtrain._networks.pulse.muon import Muon
from flowtrain._networks.pulse.tape import Tape

Part = Literal[
    "mixing", "embeddings", "neighbours", "days", "smooth", "levels", "holidays", "factors", "muon"
]

_HUBS = 192  # the busiest regions: in every batch, and the only ones that others hear from
_SAMPLED = 128  # other regions in a training batch
_EMBEDDED = 1024  # the busiest regions have embeddings of their own, and the rest share one
_BATCH_TOKENS = 2400  # a token is one region in one window
_VALIDATION_TOKENS = 150_000
_VALIDATIONS = 4
_FEWEST_STEPS = 60
_PASSES_PER_SHUFFLE = 6


@dataclass(frozen=True)
class Settings:
    width: int = 96
    blocks: int = 3
    rank: int = 16  # summaries of the city that each block passes between regions
    dropout: float = 0.25
    gaps: float = 0.1  # share of the training windows in which recent slots are hidden
    passes: float = 30.0  # over the training period, at most
    budget: float = 4.0  # millions of tokens, at most
    shuffles: int = 3  # further sets of profiles to train on, from the days in another order
    without: tuple[Part, ...] = ()


class Block(nn.Module):
    """A low-rank exchange between regions, then a perceptron on each."""

    def __init__(self, settings: Settings, hubs: int, embedded: int) -> None:
        super().__init__()
        width, self.dropout = settings.width, settings.dropout
        self.mixes = "mixing" not in settings.without
        if self.mixes:
            self.send = nn.Parameter(0.3 * torch.randn(settings.rank, hubs))
            self.receive = nn.Parameter(0.02 * torch.randn(embedded, settings.rank))
            self.message = nn.Linear(width, width)
        self.up, self.down = nn.Linear(width, 2 * width), nn.Linear(2 * width, width)

    def forward(self, state: Tensor, identity: Tensor, loudness: Tensor) -> Tensor:
        """`state` is (B, R, width), hubs first."""
        if self.mixes:
            shares = (3 * self.send + loudness).softmax(1)
            summaries = self.message(shares @ state[:, : len(loudness)])  # (B, rank, width)
            state = state + (self.receive[identity] + 1 / len(shares)) @ summaries
        hidden = self.up(state).relu_()
        if self.training and self.dropout:
            # One mask for a whole window: one for each token would cost more than the layer.
            kept = torch.rand_like(hidden[:, :1], dtype=torch.float32) >= self.dropout
            hidden = hidden * (kept / (1 - self.dropout)).to(hidden.dtype)
        change: Tensor = self.down(hidden)
        return state + change


class Pulse(Network):
    """The default model. `docs/models/pulse.md` describes it."""

    presets: ClassVar = {
        "compact": Preset(
            Settings(),
            Training(
                epochs=_VALIDATIONS,
                optimizer="adamw",
                learning_rate=4e-3,
                weight_decay=0.3,
                schedule="linear",
                rise=0.05,
                patience=None,
                clip=0.2,
                average=0.99,
                bfloat16=True,
                refit=0.3,
                refit_rate=0.4,
            ),
        )
    }
    settings: Settings
    loudness: Tensor

    @classmethod
    def needs(cls, settings: Settings, clock: Clock) -> Needs:
        return Needs(
            "regions",
            lags={},
            warm_up=clock.day,
            direct=True,
            holidays="holidays" not in settings.without,
            factors="factors" not in settings.without,
            graphs=() if "neighbours" in settings.without else ("contiguity", "links"),
        )

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        if min(settings.width, settings.rank) < 1 or settings.dropout >= 1 or settings.gaps > 1:
            raise FlowError(
                "With --set, give pulse a width and a rank of at least 1, a dropout below 1, and "
                "gaps of at most 1."
            )
        busy = problem.mean.mean(0)
        self._ranked = busy.argsort(descending=True, stable=True)[: int((busy > 0).sum())]
        self._graph = _neighbours(problem.graphs)
        hubs, embedded = self._ranked[:_HUBS], min(len(self._ranked), _EMBEDDED) + 1
        self.register_buffer("loudness", (busy[hubs] + 0.5).log() / 2, persistent=False)

        width, inputs = settings.width, region_inputs(self._graph is not None)
        self.read_region = nn.Linear(inputs, width)
        self.read_city = nn.Linear(CITY_INPUTS, width)
        self.read_size = nn.Linear(1, width, bias=False)
        self.region = nn.Parameter(0.05 * torch.randn(embedded, width))
        self.time_of_day = nn.Parameter(torch.zeros(problem.clock.day, width))
        self.blocks = nn.ModuleList(
            Block(settings, len(hubs), embedded) for _ in range(settings.blocks)
        )
        self.head, self.shortcut = nn.Linear(width, 2), nn.Linear(inputs, 2, bias=False)
        if problem.factors:
            self.effects = nn.Parameter(torch.zeros(len(problem.factors), 2))
        with torch.no_grad():  # start close to the plain forecast
            for weight in (*self.head.parameters(), self.shortcut.weight):
                weight.mul_(0.01)

    def prepare(self, training: Series) -> None:
        """Where the budget would pass over the same inputs many times, make others from them."""
        clock, tokens = self.problem.clock, int(training.observed.sum()) * len(self._ranked)
        # Otherwise the profiles of the lags would hold the very count that is to be forecast.
        apart = 2 * (LAGS + clock.horizon) <= clock.day
        repeats = int(1e6 * self.settings.budget / tokens / _PASSES_PER_SHUFFLE)
        self._training_slots = len(training.observed)
        self._shuffled = [
            Tape(training, clock, self.problem.mean, self._ranked, self._graph, shuffle + 1)
            for shuffle in range(min(self.settings.shuffles, repeats) * apart)
        ]

    def derive(self, series: Series) -> None:
        self._tape = Tape(series, self.problem.clock, self.problem.mean, self._ranked, self._graph)

    def forward(self, batch: Batch) -> Tensor:
        tape, origins = self._tape, batch.origins.cpu()
        rows, columns = latest_rows(tape, origins), torch.arange(len(tape.regions))
        device = self.loudness.device
        started = (tape.first_flow <= rows[:, :1]).to(device)  # the others have had no trip yet
        forecast = torch.zeros(
            len(origins), self.problem.steps, 2, self.problem.nodes, device=device
        )
        for step in range(self.problem.steps):
            rates = self._rates(tape, batch, torch.full_like(origins, step), rows, columns)
            forecast[:, step, :, tape.regions] = rates.mT * started[:, None]
        return forecast

    def loss(self, batch: Batch, target: Target) -> Tensor:
        """The Poisson deviance, for one step of the horizon per window and a sample of regions."""
        origins, count = batch.origins.cpu(), len(batch.origins)
        steps = ((self.problem.steps + 1) ** torch.rand(count)).long() - 1  # near ones more often
        steps = steps.clamp(max=self.problem.steps - 1)
        hidden = 0.6 * torch.rand(count, 1) * (torch.rand(count, 1) < self.settings.gaps)
        columns = torch.arange(len(self._ranked))
        if len(columns) > _HUBS + _SAMPLED:
            others = torch.randperm(len(columns) - _HUBS)[:_SAMPLED] + _HUBS
            columns = torch.cat([columns[:_HUBS], others])
        tapes = [self._tape]
        if (origins + steps).max() < self._training_slots:
            tapes += self._shuffled
        tape = tapes[int(torch.randint(len(tapes), ()))]
        rates = self._rates(tape, batch, steps, latest_rows(tape, origins, hidden), columns).mT

        windows, regions = torch.arange(count), self._ranked[columns]
        counts, mask = target.counts[windows, steps][:, :, regions], target.mask[windows, steps]
        deviance = rates - counts + torch.xlogy(counts, counts) - counts * rates.log()
        size = self.problem.mean[:, regions].mean(0).to(rates.device) + 0.5
        weights = size**0.25  # a step from the likelihood towards the squared error
        return (deviance * weights * mask).mean() / (weights * size).mean()

    def _rates(
        self, tape: Tape, batch: Batch, steps: Tensor, rows: Tensor, columns: Tensor
    ) -> Tensor:
        """(B, R, 2) trips, `steps` after each origin."""
        origins, device = batch.origins.cpu(), self.loudness.device
        without = self.settings.without
        inputs = read_inputs(tape, origins, origins + steps, rows, columns, without)
        regions, city, scale = (x.to(device) for x in (inputs.regions, inputs.city, inputs.scale))
        identity = columns.clamp(max=len(self.region) - 1).to(device)

        state, shared = self.read_region(regions), self.read_city(city)
        state = state + self.read_size(scale.log() - 1)
        if "embeddings" not in without:
            shared = shared + self.time_of_day[inputs.time_of_day]
            state = state + self.region[identity].to(state.dtype)
        state = state + shared[:, None].to(state.dtype)
        for block in self.blocks:
            state = block(state, identity, self.loudness)
        correction = 0.3 * (self.head(state).float() + self.shortcut(regions).float())
        root = softplus(inputs.guess.to(device) + correction, beta=20) * scale
        if self.problem.factors:
            # One coefficient each: inside the network, a day's weather would name the day.
            factors = batch.context.factors[torch.arange(len(steps)), steps].clamp(-4, 4)
            root = root * (0.1 * (factors[:, None, :, None] * self.effects).sum(2)).exp()
        return root.square() + 1e-4

    def optimizer(self, training: Training) -> torch.optim.Optimizer | None:
        if "muon" in self.settings.without or training.optimizer != "adamw":
            return None
        layers = [self.read_region, *self.blocks.modules()]
        matrices = [layer.weight for layer in layers if isinstance(layer, nn.Linear)]
        others = [w for w in self.parameters() if all(w is not matrix for matrix in matrices)]
        groups: list[dict[str, Any]] = [{"params": others}, {"params": matrices, "muon": True}]
        rate, decay = training.learning_rate, training.weight_decay
        return Muon(groups, rate, betas=(0.9, 0.98), weight_decay=decay, fused=True)

    def plan(self, training: Training, windows: int) -> Training:
        """A fixed amount of work, so that neither the data's size nor the machine sets the time."""
        regions = min(len(self._ranked), _HUBS + _SAMPLED)
        batch_size = min(max(1, windows // 8), 64, round(_BATCH_TOKENS / regions))
        seen = min(
            self.settings.passes * windows * len(self._ranked) / regions * self.problem.steps**0.5,
            1e6 * self.settings.budget * batch_size / _BATCH_TOKENS,
        )
        return replace(
            training,
            batch_size=batch_size,
            epoch_steps=math.ceil(max(seen / batch_size, _FEWEST_STEPS) / _VALIDATIONS),
            validation_windows=max(
                32, _VALIDATION_TOKENS // len(self._ranked) // self.problem.steps
            ),
        )


def _neighbours(graphs: dict[str, csr_array]) -> csr_array | None:
    """1 for two regions that touch or are linked, in either direction."""
    if not graphs:
        return None
    return csr_array(sum(graph + graph.T for graph in graphs.values()) > 0, dtype=np.float32)
