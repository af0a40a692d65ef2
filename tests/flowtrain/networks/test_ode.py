import math

import pytest
import torch
from torch import nn

from flowtrain._networks.layers.ode import integrate
from support.networks import saved_bytes


class Logistic(nn.Module):
    def forward(self, state):
        return state * (1 - state)


@pytest.mark.parametrize(("solver", "order"), [("euler", 1), ("rk4", 4)])
def test_halving_the_step_cuts_the_error_by_the_solvers_order(solver, order):
    start = torch.tensor([0.1], dtype=torch.float64)
    exact = 1 / (1 + 9 * math.exp(-1))
    coarse, fine = (abs(integrate(Logistic(), start, n, solver).item() - exact) for n in (16, 32))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def field_and_state():
    torch.manual_seed(0)
    layers = [nn.GroupNorm(2, 4), nn.Conv2d(4, 4, 3, padding=1), nn.ReLU()]
    field = nn.Sequential(*layers, nn.GroupNorm(2, 4), nn.Conv2d(4, 4, 3, padding=1), nn.ReLU())
    return field.double(), torch.randn(8, 4, 6, 5, dtype=torch.float64, requires_grad=True)


@pytest.mark.parametrize("solver", ["euler", "rk4"])
def test_gradients_equal_plain_backpropagation(solver):
    field, state = field_and_state()
    leaves = [state, *field.parameters()]
    dto, plain = (
        torch.autograd.grad(integrate(field, state, 5, solver, kind).square().sum(), leaves)
        for kind in ("dto", "backprop")
    )
    torch.testing.assert_close(dto, plain, rtol=1e-10, atol=1e-10)


def states_kept(solver, gradients, steps):
    """The memory saved for the backward pass, in units of one state."""
    field, state = field_and_state()
    return saved_bytes(integrate, field, state, steps, solver, gradients) / state.nbytes


@pytest.mark.parametrize(("solver", "evaluations"), [("euler", 1), ("rk4", 4)])
def test_keeps_one_state_per_step(solver, evaluations):
    assert states_kept(solver, "dto", 6) == 6
    assert states_kept(solver, "backprop", 6) > 4 * 6 * evaluations


def test_no_steps_leave_the_state():
    field, state = field_and_state()
    assert integrate(field, state, 0, "euler") is state
