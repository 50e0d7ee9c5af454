"""The burst synchronizer on the air of real rooms and cheap radios."""

from dataclasses import replace

import numpy as np
import pytest
from bursts import ALL, FRAMES
from gnuradio import paffma
from gnuradio.paffma.code.slotted import slotted_code
from scipy import signal
from twins.air import (
    RATE,
    Channel,
    Reception,
    noise,
    payloads,
    radios,
    run_framer,
    rx_time,
    tone,
)

#: Until the CFO is known, the shared section has more error than the slots, and a tag says so.
ACQUIRING = set(range(8))
SETTLED = set(range(16, FRAMES))
ECHOES = (((0.5, 0.9j), (1.6, 0.3)), (), ((1, -0.8),), ((0.3, -0.6), (0.9, 0.5j), (2.2, 0.3)))
OFFSETS = (9e-4, -7e-4, 2e-4, -1e-4)
ROUGH = Channel(skews=(0.9, -0.8, 0, -0.3), offset=0.06, offsets=OFFSETS, echoes=ECHOES, leak=0.08)

SLOTTED = {
    "qpsk": {"users": 15, "slot_size": 128, "parities": 128, "pas": 4.4, "modulation": "qpsk"},
    "long qpsk": {"users": 5, "slot_size": 384, "parities": 128, "pas": 3, "modulation": "qpsk"},
    "bpsk": {"users": 5, "slot_size": 192, "parities": 64, "pas": 3},
}


def slotted(name):
    return paffma.BurstFormat(slotted_code(bits=64, length=1024, crc=2, **SLOTTED[name]))


def noise_level(fmt, ebn0_db):
    return Channel.level * np.sqrt(fmt.noise_power(ebn0_db))


def whole_frames(got):
    """The frames in which every user was heard, without an error."""
    wrong = got.user_errors().any(axis=1) | (got.gains == 0).any(axis=1)
    return {frame for frame, bad in zip(got.frames, wrong, strict=True) if not bad}


def test_a_clean_signal_takes_the_plain_path_and_raises_no_alarm(fmt, clean):
    got = Reception(fmt, clean)
    assert set(got.noise) <= ACQUIRING and not got.taps
    assert not any(got.statistics[key] for key in ("tones", "interfered", "seams", "strays"))
    assert got.statistics["delay_spread"] == [0] * 15 and got.statistics["dispersive"] == 0


def test_tones_are_subtracted_and_named(fmt, clean):
    tones = {0: 30, 113_000: 20, -61_234: 5, 290_000: 0}
    added = sum(10 ** (db / 20) * tone(hertz / RATE, len(clean)) for hertz, db in tones.items())
    got = Reception(fmt, clean + noise_level(fmt, 9) * added)
    assert whole_frames(got) == ALL
    assert got.n0.mean() == pytest.approx(Reception(fmt, clean).n0.mean(), rel=0.15)
    found = got.statistics["tones"]
    np.testing.assert_allclose([t["frequency"] for t in found], list(tones), atol=25)
    np.testing.assert_allclose([t["level_db"] for t in found], list(tones.values()), atol=0.5)
    assert len(got.messages[-1]["tone_frequencies"]) == len(tones)


def test_a_tone_may_come_and_go(fmt, clean):
    added = 10 * noise_level(fmt, 9) * tone(0.05, len(clean))
    added[: 3 * fmt.period + 700] = added[8 * fmt.period :] = 0
    got = Reception(fmt, np.concatenate([clean + added, noise(1e-4, 12 * fmt.period)]))
    assert whole_frames(got) >= ALL - {3, 4, 5}
    assert not got.statistics["tones"]


def test_tones_alone_are_named_and_give_no_bursts(fmt):
    count = 20 * fmt.period
    got = Reception(fmt, noise(1e-4, count) + 0.1 + 0.01 * tone(-0.2, count))
    assert not got.frames
    found = [(t["frequency"], t["level_db"]) for t in got.statistics["tones"]]
    assert found == [pytest.approx((0, 20), abs=2), pytest.approx((-200_000, 0), abs=2, rel=1e-4)]


def test_payloads_of_zeros_are_neither_tones_nor_interference(fmt):
    symbols = paffma.transmit(fmt.code, np.zeros((FRAMES, 15, 64), np.uint8))
    sent = np.pad(run_framer(paffma.burst_framer(fmt), symbols).data(), (10, 50))
    got = Reception(fmt, sent + noise(fmt.noise_power(12), len(sent)))
    assert len(got.frames) == FRAMES and set(got.noise) <= ACQUIRING
    assert not got.statistics["tones"] and not got.statistics["interfered"]


@pytest.mark.parametrize("offset", [-0.25, 0.035, 0.17])
def test_a_wide_offset_is_found_in_the_first_burst(fmt, offset):
    got = Reception(fmt, Channel(offset=offset)(fmt, 6, 8))
    assert whole_frames(got) == set(range(6))
    assert got.statistics["frequency"] == pytest.approx(offset * RATE / 2, abs=2)


def test_a_retuned_receiver_is_followed(fmt, clean):
    samples = clean.copy()
    samples[8 * fmt.period :] *= tone(0.07, len(clean) - 8 * fmt.period)
    assert whole_frames(Reception(fmt, samples)) == ALL


@pytest.mark.parametrize("restarts", [False, True])
def test_each_radio_has_its_own_frequency(fmt, restarts):
    """A USRP's mixer may start afresh with each burst, so that the steps say nothing."""
    channel, bursts = Channel(offsets=OFFSETS), np.arange(FRAMES * fmt.period) // fmt.period
    turns = np.exp(-1j * np.pi * restarts * fmt.period * np.outer(OFFSETS, bursts))
    got = Reception(fmt, channel(fmt, FRAMES, 9, turns=turns))
    assert whole_frames(got) >= SETTLED
    expected = (channel.of_users(OFFSETS, fmt) + channel.offset) * RATE / 2
    np.testing.assert_allclose(got.statistics["frequencies"], expected, atol=20 if restarts else 1)


def test_a_drifting_frequency_is_followed(fmt):
    samples = Channel()(fmt, 120, 9)
    hertz_per_second, seconds = 400, np.arange(len(samples)) / RATE
    got = Reception(fmt, samples * np.exp(1j * np.pi * hertz_per_second * seconds**2))
    assert whole_frames(got) == set(range(120))
    expected = Channel.offset * RATE / 2 + hertz_per_second * seconds[-1]
    assert got.statistics["frequency"] == pytest.approx(expected, abs=8)


@pytest.mark.parametrize("ppm", [-100, 50])
def test_the_sample_clock_is_measured(fmt, clean, ppm):
    count = len(clean) + round(ppm * 1e-6 * len(clean))
    got = Reception(fmt, signal.resample(clean, count))
    assert whole_frames(got) == ALL and got.statistics["seams"] == 0
    assert got.statistics["clock_ppm"] == pytest.approx((count / len(clean) - 1) * 1e6, abs=1.5)


@pytest.mark.parametrize("channel", [Channel(skews=(1, -1, 0.5, -0.4)), Channel(echoes=ECHOES)])
def test_skew_and_echoes_are_equalized_and_the_tags_are_honest(fmt, channel):
    got = Reception(fmt, channel(fmt, FRAMES, 11))
    assert len(whole_frames(got)) >= FRAMES - 1
    assert got.statistics["dispersive"] == FRAMES
    sent = paffma.transmit(fmt.code, payloads(fmt.code, FRAMES))
    assert got.parity_misfit(sent)[8:].mean() == pytest.approx(1, abs=0.15)

    gains = np.repeat(got.gains, 64, axis=1)
    errors = (got.symbols[:, :960] / gains).real - sent.sum(axis=1)[:, :960].real
    claimed = got.n0[:, None] * np.array(list(got.noise.values()))[:, :960] / 2
    misfit = ((errors * abs(gains)) ** 2 / claimed)[8:].reshape(-1, 64)
    assert misfit.mean() == pytest.approx(1, abs=0.1)
    assert misfit.mean(axis=0).max() < 1.4  # the ends of a slot, where neighbours reach in


def test_the_delay_spread_is_that_of_the_paths(fmt):
    echoes = (((2, 1j),), (), ((1, 0.5j),), ())
    got = Reception(fmt, Channel(echoes=echoes)(fmt, FRAMES, 12))
    expected = np.resize([1, 0, 0.4, 0], 15)
    np.testing.assert_allclose(got.statistics["delay_spread"], expected, atol=0.08)
    np.testing.assert_allclose(got.statistics["snr_db"][1::4], 12 + 20 * np.log10(0.9), atol=0.4)


@pytest.mark.parametrize("seed", [0, 5])
def test_echoes_may_come_and_go(fmt, seed):
    plain, echoing = (Channel(**air)(fmt, 2 * FRAMES, 11, seed) for air in ({}, {"echoes": ECHOES}))
    plain[6 * fmt.period : 15 * fmt.period] = echoing[6 * fmt.period : 15 * fmt.period]
    got = Reception(fmt, plain)
    assert whole_frames(got) >= ALL - {6, 15}
    assert [got.messages[frame]["dispersive"] for frame in (5, 8, 23)] == [False, True, False]
    assert not got.messages[-1]["delay_spread"].any()


@pytest.mark.parametrize(
    ("symbol", "users"), [(30, []), (200, []), (600, [2, 3, 4]), (1375, [14])], ids=str
)
def test_interference_costs_only_the_users_that_it_hits(fmt, symbol, users):
    """It hits the preamble, pilots, slots or the shared parities."""
    samples, hit = Channel()(fmt, FRAMES, 12), [8, 9, 15]
    for frame in hit:
        first = frame * fmt.period + 2 * (16 + symbol) + round(Channel.delay)
        samples[first : first + 100] += noise((20 * noise_level(fmt, 12)) ** 2, 100, frame)
    got = Reception(fmt, samples)
    assert got.frames == list(range(FRAMES)) and got.gains.all()
    assert not np.delete(got.user_errors(), users, axis=1).any()
    assert got.statistics["phase_jumps"] == 0
    marked = sorted(set(got.noise) - ACQUIRING)
    assert marked == (hit if users else [])
    assert got.statistics["interfered"] == len(marked)
    for frame in marked:
        assert got.messages[frame]["interference"] == pytest.approx(55 / 1024, abs=0.015)
        assert np.median(got.noise[frame][symbol - 400 :][:50]) == pytest.approx(350, rel=0.5)


@pytest.mark.parametrize("lost", [1, 9, 777, 2500, 16384])
@pytest.mark.parametrize("place", [150, 1500])
def test_lost_samples_cost_the_frames_at_the_seam_and_none_comes_out_spoiled(
    fmt, clean, lost, place
):
    cut = 6 * fmt.period + place
    got = Reception(fmt, np.delete(clean, range(cut, cut + lost)), start_time=None)
    first_after = -(-(cut + lost - 32) // fmt.period)  # the lead-in may be lost
    after = FRAMES - first_after
    assert got.frames == sorted(set(got.frames)) and got.statistics["seams"] == (lost > 8)
    assert not got.errors()[:5].any()
    assert not got.errors(shift=got.frames[-1] - (FRAMES - 1))[-after:].any()
    assert len(got.frames) - after <= (6 if lost > 8 and place > 1000 else 7)


def test_steps_in_level_and_radios_that_stop_and_start(fmt):
    frame = np.arange(FRAMES * fmt.period) // fmt.period
    level = np.select([frame < 6, frame < 12, frame < 18], [1, 5, 0], 0.8)
    turns = (level, level * (frame != 3), level * (frame >= 8), level)
    got = Reception(fmt, Channel(offsets=(0, 0, 1e-5, 0))(fmt, FRAMES, 10, turns=turns))
    assert got.frames == [*range(12), *range(18, 24)] and not got.errors().any()
    assert got.statistics["present"] == np.resize([18, 17, 10, 18], 15).tolist()
    assert got.statistics["seams"] == got.statistics["interfered"] == 0


@pytest.mark.parametrize("skew", [0, 0.4])
@pytest.mark.parametrize("step_db", [-70, -25, 70, 220])
def test_a_step_of_the_receivers_gain_costs_only_the_burst_that_it_cuts(fmt, step_db, skew):
    samples = Channel(skews=(0, skew, 0, -skew), level=min(1, 10 ** (-step_db / 20)) / 4)(
        fmt, FRAMES, 10
    )
    samples[int(12.5 * fmt.period) :] *= np.complex64(10 ** (step_db / 20) * np.exp(2j))
    assert whole_frames(Reception(fmt, samples)) >= ALL - {12}


def test_a_slot_with_less_power_than_the_tracked_n0_gives_no_huge_gain():
    fmt = paffma.BurstFormat(slotted_code(1, 16, 256, slot_size=256, parities=0))
    before = Channel(skews=(0,), echoes=(((0.5, 0.8j),),))(fmt, 80, 6)[: 40 * fmt.period]
    got = Reception(fmt, np.append(before, Channel(skews=(0,))(fmt, 80, 30, 1)[40 * fmt.period :]))
    assert got.frames[-40:] == list(range(40, 80))
    assert max(abs(message["gains"][0]) for message in got.messages) < 2 * Channel.level


@pytest.mark.parametrize("late", [1000, 2900 - 2976])
def test_a_radio_off_the_grid_is_named_and_does_not_take_the_grid(fmt, late):
    sent = np.pad(radios(fmt, FRAMES), ((0, 0), (200, 2000)))
    samples = sent[:3].sum(axis=0) + np.roll(sent[3], late)
    got = Reception(fmt, samples + noise(fmt.noise_power(12), len(samples)), [rx_time(0, 0, 0)])
    assert got.frames[-16:] == list(range(8, FRAMES))
    assert np.flatnonzero(got.gains[-1] == 0).tolist() == [3, 7, 11]
    assert got.statistics["latency"] * RATE == pytest.approx(200, abs=0.2)
    assert got.statistics["strays"] > 0 and got.statistics["seams"] == 0
    # The others' symbols may hide some of its pilots.
    assert {3} <= set(np.flatnonzero(got.statistics["stray_present"])) <= {3, 7, 11}
    assert got.statistics["stray_latency"] * RATE == pytest.approx(late % fmt.period, abs=1)


@pytest.mark.parametrize("name", ["paper", *SLOTTED])
def test_everything_at_once(fmt, name):
    fmt, frames = (fmt if name == "paper" else slotted(name)), 50
    samples = replace(ROUGH, leak=0.5 * fmt.amplitude)(fmt, frames, 10)
    samples += noise_level(fmt, 10) * (10 + 6 * tone(0.113, len(samples)))
    assert whole_frames(Reception(fmt, samples)) >= set(range(30, frames))


@pytest.mark.parametrize("name", SLOTTED)
def test_slotted_codes_lose_little_to_estimation_at_3_db(name):
    fmt, frames, channel = slotted(name), 80, Channel(gains=(1, 1j, -1, 0.6 - 0.8j))
    got = Reception(fmt, channel(fmt, frames, 3))
    assert got.frames == list(range(frames)) and got.gains[2:].all()
    assert got.statistics["phase_jumps"] == got.statistics["interfered"] == 0
    assert set(got.noise) <= ACQUIRING
    sent = paffma.transmit(fmt.code, payloads(fmt.code, frames))
    symbols, predicted = got.symbols[30:], np.einsum("fj,fjm->fm", got.gains, sent)[30:]
    error = symbols * np.vdot(predicted, predicted) / np.vdot(predicted, symbols).real - predicted
    assert 10 * np.log10(np.mean(abs(error) ** 2) / fmt.code.n0(3)) < 0.1


@pytest.mark.parametrize("parities", [0, 8])
def test_a_qpsk_slot_may_end_in_half_a_symbol(parities):
    code = slotted_code(3, 5, 32, slot_size=13, parities=parities, modulation="qpsk")
    fmt = paffma.BurstFormat(code)
    for channel in (Channel(), Channel(skews=(1, -0.5, 0))):
        assert whole_frames(Reception(fmt, channel(fmt, 8, 16))) == set(range(8))
