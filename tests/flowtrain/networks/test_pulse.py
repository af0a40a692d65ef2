"""Pulse's own mechanisms. What every model must do is in test_contract.py."""

import numpy as np
import pandas as pd
import pytest
import torch

import flowprep
import flowtrain
from flowtrain._networks.contract import Clock, Series
from flowtrain._networks.pulse import Pulse
from flowtrain._networks.pulse.inputs import LAGS, latest_rows, read_inputs
from flowtrain._networks.pulse.muon import Muon, orthogonalise
from flowtrain._networks.pulse.profiles import Days, running_mean, seasonal_profiles
from flowtrain._networks.pulse.tape import Tape
from support.partitions import make_partition
from support.problems import city_counts, problem_and_batch

SMALL = {"width": 16, "blocks": 1, "budget": 0.1}


def series_of(counts, day, first=0, gaps=(), holidays=()):
    """From `first` slots into a Monday."""
    slots = torch.arange(len(counts)) + first
    observed = torch.ones(len(counts), dtype=torch.bool)
    observed[list(gaps)] = False
    holiday = torch.isin(slots // day, torch.tensor(holidays, dtype=torch.long)).long()
    return Series(torch.tensor(counts).float(), observed, slots % day, slots // day % 7, holiday)


def tape_of(series, day, shuffle=0):
    regions = series.counts.shape[2]
    clock, mean = Clock(1440 // day), torch.full((2, regions), 10.0)
    return Tape(series, clock, mean, torch.arange(regions), None, shuffle)


def test_a_profile_is_the_weighted_mean_of_earlier_observed_days():
    counts = city_counts(days=16, shape=(3,))[4:]
    series = series_of(counts, 6, first=4, gaps=[8, 9, 38, 62])
    profiles = seasonal_profiles(series.counts.mT, Days.of(series, 6, beyond=0))
    for slot in range(6, len(counts)):
        earlier = [past for past in range(slot - 6, -1, -6) if series.observed[past]]
        weighted = np.average(counts[earlier], 0, 0.9 ** np.arange(len(earlier)))
        np.testing.assert_allclose(profiles.any_day[slot].T, weighted, rtol=1e-4)


def test_a_holiday_is_expected_to_be_like_a_sunday_and_leaves_its_weekday_alone():
    by_weekday = np.array([100, 100, 100, 100, 100, 30, 10])
    counts = np.tile(by_weekday, 6)
    counts[30] = 10  # a Wednesday
    series = series_of(np.tile(counts[:, None, None], (1, 2, 1)), 1, holidays=[30])
    weekday = seasonal_profiles(series.counts.mT, Days.of(series, 1, beyond=0)).weekday[:, 0, 0]
    assert weekday[30] < 15
    assert weekday[37] == pytest.approx(100, abs=1)


@pytest.mark.parametrize("half_life", [0.2, 2, 48])
def test_the_running_mean_equals_its_recurrence(half_life):
    values, decay = (
        torch.rand(700, 2, generator=torch.Generator().manual_seed(0)),
        0.5 ** (1 / half_life),
    )
    expected = [torch.zeros(2)]
    for row in values:
        expected.append(decay * expected[-1] + (1 - decay) * row)
    np.testing.assert_allclose(running_mean(values, half_life), np.stack(expected[1:]), atol=1e-3)


def test_lags_are_the_latest_observed_slots():
    tape = tape_of(series_of(city_counts(shape=(2,)), 6, gaps=[17, 19]), 6)
    slots = tape.slots[latest_rows(tape, torch.tensor([20, 2]))]
    assert slots.tolist() == [[18, 16, 15, 14, 13, 12], [1, 0, -1, -1, -1, -1]]


@pytest.mark.parametrize(("day", "ahead"), [(48, 0), (48, 45), (48, 47), (48, 100), (1, 0), (1, 3)])
def test_no_input_changes_with_the_counts_from_the_origin_onward(day, ahead):
    counts, origin = city_counts(days=24, day=day, shape=(3,)), 17 * day - 1
    other = counts.copy()
    other[origin:] += 50
    origins = torch.tensor([origin])

    def inputs(values, origins):
        tape = tape_of(series_of(values, day), day)
        rows = latest_rows(tape, origins)
        return vars(read_inputs(tape, origins, origins + ahead, rows, torch.arange(3), ()))

    ours, theirs = inputs(counts, origins), inputs(other, origins)
    assert all(torch.equal(ours[name], theirs[name]) for name in ours)
    assert not torch.equal(*(inputs(each, origins + 1)["regions"] for each in (counts, other)))


def test_a_shuffled_profile_differs_but_never_holds_its_own_count():
    counts, slot = city_counts(day=24, shape=(2,)), 18 * 24 + 10
    other = counts.copy()
    other[slot] += 100
    plain, shuffled = (tape_of(series_of(counts, 24), 24, shuffle) for shuffle in (0, 1))
    changed = tape_of(series_of(other, 24), 24, 1)
    near = slice(slot - LAGS, slot + 3)
    assert not torch.equal(plain.expected[near], shuffled.expected[near])
    assert torch.equal(changed.expected[near], shuffled.expected[near])
    assert not torch.equal(changed.expected[:slot], shuffled.expected[:slot])


def test_training_on_shuffled_profiles_reads_no_later_period(tmp_path):
    counts, validation = city_counts(days=10, day=24, shape=(2, 2)), []
    other = counts.copy()
    other[-24:] *= 3
    for name, values in (("ours", counts), ("theirs", other)):
        make_partition(tmp_path / name, values, slot_minutes=60)
        run = flowtrain.fit(tmp_path / name, settings=SMALL | {"max_steps": 8})
        validation.append(
            np.concatenate([run.forecasts("validation")[0], run.preds[:1].reshape(1, 2, 4)])
        )
    assert np.array_equal(*validation)


def test_orthogonalising_keeps_the_singular_vectors_and_levels_the_values():
    matrix = torch.randn(12, 5, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    values = left.T @ orthogonalise(matrix[None])[0] @ right.T
    np.testing.assert_allclose(values, values.diag().diag(), atol=1e-4)
    assert ((values.diag() > 0.65) & (values.diag() < 1.25)).all()


def test_muon_steps_as_torchs_own_does():
    torch.manual_seed(0)
    ours, theirs = (torch.nn.Parameter(torch.ones(8, 4)) for _ in range(2))
    optimizers = (
        Muon([{"params": [ours], "muon": True}], 0.1, weight_decay=0.3),
        torch.optim.Muon([theirs], 0.1, weight_decay=0.3, adjust_lr_fn="match_rms_adamw"),
    )
    for gradient in torch.randn(3, 8, 4):
        ours.grad, theirs.grad = gradient.clone(), gradient.clone()
        for optimizer in optimizers:
            optimizer.step()
    np.testing.assert_allclose(ours.detach(), theirs.detach(), atol=5e-3)  # torch's is in bfloat16


def test_size_and_work_stop_growing_with_the_regions():
    networks = [problem_and_batch(Pulse, shape=shape)[0] for shape in ((30, 40), (60, 40))]
    sizes = [sum(weight.numel() for weight in each.parameters()) for each in networks]
    plans = [each.plan(Pulse.presets["compact"].training, 5000) for each in networks]
    assert sizes[0] == sizes[1]
    assert (plans[0].batch_size, plans[0].epoch_steps) == (
        plans[1].batch_size,
        plans[1].epoch_steps,
    )


def test_ten_sparse_days_in_one_channel_with_gaps_beat_both_baselines(tmp_path):
    counts = np.random.default_rng(0).binomial(city_counts(10, 24, (20, 20)), 0.02)
    counts[:, 0] = 0
    observed = np.random.default_rng(1).random(240) > 0.15
    make_partition(tmp_path, counts, slot_minutes=60, observed=observed, channels=("outflow",))
    run = flowtrain.fit(tmp_path, settings=SMALL)
    assert run.preds.min() >= 0
    assert not run.preds[:, 0].any()
    assert all(run.metrics["rmse"] < each["rmse"] for each in run.summary()["baselines"].values())


def test_a_region_is_forecast_from_its_first_trip_even_if_that_comes_after_training(tmp_path):
    counts = city_counts(day=24, shape=(2, 2))
    counts[:, :, 0] = 0
    counts[-60:, :, 0, 0] = 20
    make_partition(tmp_path, counts, slot_minutes=60)
    preds = flowtrain.fit(tmp_path, settings=SMALL).preds
    assert not preds[:-59, :, 0].any()
    assert not preds[:, :, 0, 1].any()
    # Its profiles still hold the weeks of zeros, so two days on it is only part of the way there.
    assert 10 < preds[-24:, :, 0, 0].mean() < 22


def test_a_weather_forecast_is_used(tmp_path):
    hours = pd.date_range("2024-01-01", periods=21 * 24, freq="h")
    rain = np.random.default_rng(0).random(len(hours)) < 0.3
    counts = np.random.default_rng(1).poisson(
        np.where(rain, 20, 40)[:, None, None, None], (len(hours), 2, 2, 2)
    )
    make_partition(tmp_path, counts, slot_minutes=60)
    weather = pd.DataFrame({"time": hours.strftime("%Y-%m-%d %H:%M"), "rain": rain * 2.5})
    flowprep.enrich(tmp_path, weather=weather, forecast=True)
    settings = SMALL | {"learning_rate": 0.03, "passes": 15}
    errors = [
        flowtrain.fit(tmp_path, settings=settings | more).metrics["rmse"]
        for more in ({}, {"without": "factors"})
    ]
    assert errors[0] < 0.8 * errors[1]


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(flowprep.FlowError, match="dropout below 1"):
        problem_and_batch(Pulse, {"dropout": 1})
