"""The whole receiver on channels that change within a burst. Rates are per burst period."""

from functools import cache

import numpy as np
import pytest
from gnuradio import paffma
from twins.air import Channel, Reception, burst_format, noise, payloads, radios, tone
from twins.troubles import Air

FRAMES, SETTLED = 80, 30


@cache
def form(name):
    if name == "paper":
        return burst_format()
    users = {"qpsk": 15, "lone": 1}[name]
    return paffma.BurstFormat(paffma.design(users=users, slotted=True, modulation="qpsk"))


def failed(fmt, samples, first=SETTLED, frames=FRAMES):
    got = Reception(fmt, samples.astype(np.complex64))
    bad = got.user_errors().any(axis=1) | (got.gains == 0).any(axis=1)
    return sorted(set(range(first, frames)) - set(np.array(got.frames)[~bad]))


@pytest.mark.parametrize(
    ("name", "air"),
    [
        ("paper", Air(30, receiver_walk_deg=25)),
        ("qpsk", Air(8, receiver_walk_deg=25)),
        ("qpsk", Air(12, walks_deg=(12, 12, 0, 6))),
        ("qpsk", Air(20, doppler=0.3, k_factor=10)),
        ("qpsk", Air(40, doppler=0.06)),
        ("qpsk", Air(25, doppler=0.02, k_factor=4, echo=(1.2, 0.5))),
        ("paper", Air(8, levels_db=(0, 7, 13, 20), skews=(-0.3, -0.1, 0.1, 0.3))),
        ("qpsk", Air(6, levels_db=(0, 10, 20, 30), receiver_walk_deg=8)),
        ("qpsk", Air(6, cfos=(-1.5, -0.5, 0.5, 1.5))),
        ("paper", Air(8, cfos=(-2, 0, 1, 3), receiver_walk_deg=10, doppler=0.01, k_factor=30)),
        ("qpsk", Air(6, receiver_gain_db=lambda t: 20 * np.log10(1.001 - np.exp(-t / 7)))),
    ],
    ids="""phase-noise-strong phase-noise transmitters-phase-noise rician rayleigh fading-echo
    near-far-skew near-far-phase-noise aliases combined ramp""".split(),  # noqa: SIM905
)
def test_at_most_one_frame_in_fifty_fails(name, air):
    assert len(failed(form(name), air.samples(form(name), FRAMES))) <= 1


def test_a_drift_is_followed_near_the_threshold():
    fmt = form("qpsk")
    samples = Air(3.5).samples(fmt, FRAMES)
    periods = np.arange(len(samples)) / fmt.period
    assert len(failed(fmt, samples * np.exp(2j * np.pi * (54 + 0.0045 * periods) * periods))) <= 1


@pytest.mark.parametrize("cycles", [0.45, -0.42])
def test_a_blocker_outside_the_band_costs_nothing_and_is_no_tone(cycles):
    fmt = form("qpsk")
    samples = Air(6).samples(fmt, 40)
    swing = 3 * np.sin(2e-3 * np.arange(len(samples)))
    blocker = 10 * tone(cycles, len(samples)) * np.exp(1j * swing)  # 46 dB over all the rest
    got = Reception(fmt, (samples + blocker).astype(np.complex64))
    assert got.good_frames() == set(range(40)) and got.gains.all()
    assert not got.statistics["tones"] and not got.statistics["interfered"]


@pytest.mark.parametrize("name", ["paper", "qpsk", "lone"])
@pytest.mark.parametrize("turns", [0.6, 1, 9])
def test_after_a_step_in_cfo_the_false_lock_ends_within_20_bursts(name, turns):
    fmt = form(name)
    samples = Channel()(fmt, FRAMES, 8)
    samples[40 * fmt.period :] *= tone(turns / fmt.period, len(samples) - 40 * fmt.period)
    assert set(failed(fmt, samples, first=20)) <= set(range(40, 60))


@pytest.mark.parametrize("name", ["paper", "qpsk"])
def test_phases_that_start_afresh_with_each_burst_cost_nothing_and_are_named(name):
    fmt = form(name)
    phases = np.random.default_rng(0).uniform(0, 7, (4, FRAMES)).repeat(fmt.period, axis=1)
    got = Reception(fmt, Channel()(fmt, FRAMES, 8, turns=np.exp(1j * phases)))
    assert got.good_frames() >= set(range(SETTLED, FRAMES)) and got.gains[SETTLED:].all()
    assert got.statistics["phase_jumps"] > FRAMES / 2


@pytest.mark.parametrize("activity", [0.03, 0.2, 0.8])
def test_users_that_send_at_random_are_all_decoded_and_none_is_invented(activity):
    fmt, rng = form("qpsk"), np.random.default_rng(1)
    sending = rng.random((15, FRAMES)) < activity
    gains = sending * np.exp(2j * np.pi * rng.random((15, 1)))
    sent = (radios(fmt, FRAMES, 15) * gains.repeat(fmt.period, axis=1)).sum(0)
    sent = np.pad(sent, (21, 50)) * tone(1e-4, len(sent) + 71)
    got = Reception(fmt, sent + noise(fmt.noise_power(10), len(sent)))
    assert got.frames == np.flatnonzero(sending.any(0)).tolist()
    assert ((got.gains != 0) == sending.T[got.frames]).all() and not got.errors().any()


@pytest.mark.parametrize("air", [Air(30, receiver_walk_deg=25), Air(20, doppler=0.3, k_factor=10)])
def test_the_decoder_is_told_what_is_not_known_of_the_gains(air):
    fmt = form("paper")
    got = Reception(fmt, air.samples(fmt, FRAMES))
    misfit = got.parity_misfit(paffma.transmit(fmt.code, payloads(fmt.code, FRAMES)))[SETTLED:]
    assert np.mean(misfit.mean(axis=1) > 1.6) <= 0.06 and misfit.mean() > 0.15
