"""The synchronizer's trackers, on readings that no signal has been through."""

import numpy as np
import pytest
from gnuradio.paffma._native import stages
from twins import gains as twin
from twins.gains import HALF, PILOTS, SHARED, TIMES, USERS, Model


def test_the_fast_angles_are_the_librarys():
    for angle in [*np.random.default_rng(0).uniform(-300, 300, 500), *np.arange(-8, 9) * np.pi / 8]:
        assert stages.phasor(angle, 2) == pytest.approx(2 * np.exp(1j * angle), abs=2e-7)
        found = stages.angle_of(1e-20 * np.exp(1j * angle))
        assert np.exp(1j * found) == pytest.approx(np.exp(1j * angle), abs=1e-7)


def followed(measured, variance, smoothness=0.1):
    trend, rows = stages.Trend(smoothness), []
    trend.set_floor(variance)
    trend.observe(measured[0], variance)
    for value in measured[1:]:
        trend.predict(1)
        jumped = trend.observe(value, variance)
        rows.append((trend.state[0], trend.variance(0), trend.walk(), jumped))
    return np.array(rows)


@pytest.mark.parametrize("smoothness", [0.1, 30])
def test_a_trend_is_its_twin(smoothness):
    time = np.arange(400)
    measured = np.random.default_rng(1).normal(size=400) + 6 * (1 - np.cos(time / 40)) * (
        time < 252
    )
    found = followed(measured, 1, smoothness)
    assert not found[:, 3].any() and found[:, 2].max() > 1e3 * found[0, 2]
    np.testing.assert_allclose(found[:, :3], twin.trend(measured, 1, smoothness), rtol=1e-6)


def test_a_trend_averages_what_keeps_still_and_follows_a_jump_at_once():
    truth = 50.0 * (np.arange(1500) >= 1000)
    found = followed(truth + np.random.default_rng(2).normal(size=1500), 1)
    errors = found[:, 0] - truth[1:]
    assert np.flatnonzero(found[:, 3]).tolist() == [999] and abs(errors[999]) < 3
    assert np.mean(errors[100:999] ** 2) < 0.07 and np.mean(errors[1100:] ** 2) < 0.07


def test_noise_is_told_from_interference_and_from_a_users_own_excess():
    rng, tracker = np.random.default_rng(3), stages.NoiseTracker(15, 15)
    own = np.where(np.arange(15) < 9, 6.0, 1.0)
    for burst in range(100):
        hit = 1 + 300 * (burst % 10 == 5) * (np.arange(15) > 3)
        tracker.update(own * hit * rng.gamma(15, 1 / 15, 15), False)
        assert burst < 10 or tracker.n0() == pytest.approx(1, abs=0.1)
        assert tracker.of(0) > 2 and tracker.of(14) == tracker.n0()
    for _ in range(2):
        tracker.update(100 * own * rng.gamma(15, 1 / 15, 15), False)
    assert tracker.n0() == pytest.approx(100, rel=0.3)


def filtered(gains, variance, rng, present=None, common_walk=0):
    """The gains at SHARED with their variances, who jumped, and the phases that were read."""
    tracker, found, jumps, read = stages.GainFilter(PILOTS.tolist(), 0), [], [], []
    for burst, truth in enumerate(gains):
        tracker.advance(burst > 0, burst > 0)
        noisy = truth[np.arange(2 * USERS), np.arange(2 * USERS) % USERS]
        noisy = noisy + np.sqrt(variance) * rng.normal(size=4 * USERS).view(complex)
        readings = [[] for _ in range(USERS)]
        for i, value in enumerate(noisy):
            sharp, in_slot = variance / abs(value) ** 2, i >= USERS
            twist = rng.normal(0, np.sqrt(4 * sharp + common_walk * HALF * 2 / 3))
            where = TIMES[i], abs(value), variance, np.angle(value), sharp
            if present is None or present[burst, i % USERS]:
                readings[i % USERS].append(
                    stages.GainReading(*where, 1 + in_slot, twist, HALF * in_slot)
                )
            if burst < 4 and not in_slot:  # as the carrier search would
                tracker.set_frequency(i, 0, 1e-3, True)
        jumps.append(tracker.update(readings))
        found.append([tracker.predict(j, SHARED) for j in range(USERS)])
        read.append(noisy)
    found = np.array(found)
    return found[..., 0], found[..., 1].real, np.array(jumps), np.array(read), tracker


@pytest.mark.parametrize(
    ("model", "within"),
    [
        (Model(0.01, common_walk=0.1), 1.3),
        (Model(1e-5, common_walk=0.1), 1.3),
        (Model(1e-3, own_walk=0.01), 1.5),
        (Model(1e-3, common_walk=0.05, own_walk=0.005), 1.6),
    ],
    ids=["common", "common, strong", "own", "both"],
)
def test_the_gain_filter_learns_what_the_exact_filter_is_told(model, within):
    rng = np.random.default_rng(4)
    phases = model.phases(rng, 500)
    found, variances, jumps, read, _ = filtered(
        np.exp(1j * phases), model.variance, rng, common_walk=model.common_walk
    )
    truth = phases[:, np.arange(2 * USERS), np.arange(2 * USERS) % USERS]
    exact = model.exact_filter(truth + np.angle(read * np.exp(-1j * truth)))
    best = np.mean((exact - phases[:, -1])[100:] ** 2)
    errors = abs(found - np.exp(1j * phases[:, -1]))[100:] ** 2
    assert best < errors.mean() < within * best
    assert errors.mean() / variances[100:].mean() == pytest.approx(1, abs=0.35)
    assert not jumps[100:].any()


def test_still_gains_are_averaged_though_users_come_and_go():
    rng = np.random.default_rng(5)
    gains, present = np.exp(1j * Model(0).phases(rng, 600)), rng.random((600, USERS)) < 0.5
    present[:5] = True
    found, _, jumps, _, _ = filtered(gains, 0.01, rng, present)
    # One burst alone would leave 0.01.
    assert np.mean(abs(found - gains[:, -1])[200:][present[200:]] ** 2) < 0.0015
    assert not jumps.any()


def test_fading_is_followed_through_its_nulls_and_is_not_taken_for_phase_noise():
    rng, time = np.random.default_rng(6), np.arange(300)[:, None] + TIMES
    shifts, phases = (
        0.3 * np.cos(rng.uniform(0, np.pi, (USERS, 20))),
        rng.uniform(0, 7, (USERS, 20)),
    )
    gains = np.exp(1j * (time[..., None, None] * shifts + phases)).sum(-1) / np.sqrt(20)
    found, variances, _, _, tracker = filtered(gains, 1e-5, rng)
    errors = abs(found - gains[:, -1])[50:] ** 2
    held = abs(gains[:, -1] - gains[:, USERS + np.arange(USERS), np.arange(USERS)])[50:] ** 2
    assert abs(gains[50:]).min() < 0.02
    assert np.mean(errors) < 0.1 * np.mean(held) and np.mean(errors) < np.mean(variances[50:])
    assert tracker.common_walk() < 1e-3


@pytest.mark.parametrize("users", [[2], [0, 1, 2], range(USERS)], ids=["one", "half", "all"])
def test_a_jump_is_laid_on_those_who_made_it_unless_all_did(users):
    rng = np.random.default_rng(7)
    gains = np.exp(1j * Model(0).phases(rng, 60))
    gains[40:, :, users] *= np.exp(2j)
    found, _, jumps, _, _ = filtered(gains, 0.002, rng)
    assert np.argwhere(jumps).tolist() == [[40, j] for j in users if len(users) < USERS]
    assert abs(found - gains[:, -1])[20:].max() < 0.2


@pytest.mark.parametrize(("variance", "followed"), [(0.015, False), (0.001, True)])
def test_a_slot_far_off_is_an_outlier_unless_it_is_strong(variance, followed):
    tracker, rng = stages.GainFilter(PILOTS.tolist(), 0), np.random.default_rng(8)
    for burst in range(100):
        tracker.advance(burst > 0, burst > 0)
        phases = rng.normal(0, np.sqrt(variance), 2 * USERS)
        if burst == 99:
            phases[-1] = 0.78
        if burst < 4:
            for j in range(USERS):
                tracker.set_frequency(j, 0, 1e-3, True)
        read = [
            stages.GainReading(
                time, 1, variance, phase, variance, 4 if time > PILOTS[-1] else 1, 0, 0
            )
            for time, phase in zip(TIMES[:-1], phases, strict=True)
        ]
        jumps = tracker.update([read[j::USERS] for j in range(USERS)])
    assert jumps[-1] == followed
    phase = np.angle(tracker.predict(USERS - 1, SHARED)[0])
    assert abs(phase) > 0.6 if followed else abs(phase) < 0.1
