"""The synchronizer's stages that read a signal, each by itself."""

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma._native import stages
from gnuradio.paffma.code.slotted import slotted_code
from twins.air import Channel, burst_format, noise, payloads, tone

PREAMBLE, GAP = 128, 2


def slotted():
    return paffma.BurstFormat(
        slotted_code(15, 64, 1024, slot_size=128, parities=128, pas=4.4, crc=2, modulation="qpsk")
    )


def root_raised_cosine(t, rolloff):
    t = abs(t) + 1e-9
    wave = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return wave / (np.pi * t * (1 - (4 * rolloff * t) ** 2)) * (t <= 8)


@pytest.mark.parametrize(("step", "rolloff", "isi_db"), [(2, 0.5, -49), (5, 0.2, -38), (3, 1, -45)])
@pytest.mark.parametrize("time", [20, 20.5, 21.37])
def test_the_window_gives_back_the_symbols_at_any_time(step, rolloff, isi_db, time):
    window = stages.Window(burst_format(2, 8, 64, samples_per_symbol=step, rolloff=rolloff))
    symbols = 1j ** np.random.default_rng(0).integers(4, size=200)
    t = np.arange(window.samples) / step
    pulses = root_raised_cosine(t[:, None] - time - np.arange(200), rolloff) / np.sqrt(step)
    found = window.match(pulses @ symbols * np.exp(0.7j * t), 0.7, time, 200)
    assert 10 * np.log10(np.mean(abs(found - symbols) ** 2)) < isi_db


def test_the_channel_filter_rejects_what_lies_outside_the_band():
    window = stages.Window(burst_format())
    for cycles in np.arange(0.8, 1.2, 0.013):  # in a symbol
        found = window.match(tone(cycles / 2, window.samples), 0, 20, 500)
        assert np.mean(np.abs(found) ** 2) < 10**-6.5 * window.power_gain(0)
    found = window.match(tone(0.27, window.samples), 0, 20, 500)
    assert np.mean(np.abs(found) ** 2) == pytest.approx(window.power_gain(0.54 * 2 * np.pi), 1e-3)


def test_the_frame_grid_learns_the_sfo_and_never_goes_back():
    fmt, rng = burst_format(), np.random.default_rng(1)
    grid, times = stages.FrameGrid(fmt), 32 + fmt.period * (1 + 80e-6) * np.arange(3000)
    for frame in [*range(40), 2999]:
        periods = grid.periods_to(round(times[frame]))
        assert periods == (frame > 0) * (1 if frame < 40 else 2960)
        grid.follow(times[frame] + rng.normal(0, 0.03), 0.03**2, periods)
        assert grid.number(round(times[frame]), False) == frame
    assert grid.clock_offset(False) == pytest.approx(80e-6, abs=1e-6)
    assert grid.periods_to(round(times[-1] + 1.3 * fmt.period)) == 0
    assert grid.number(round(times[-1]), False) is None
    assert grid.number(round(times[-1] + 0.3 * fmt.period), True) == 3000


def test_the_lock_searches_tracks_holds_and_searches_again():
    fmt = burst_format()
    demodulator, bursts = stages.Demodulator(fmt), Channel()(fmt, 4, 9)[: 4 * fmt.period]

    def silence(periods):
        return demodulator.take(noise(1e-5, round(periods * fmt.period)))

    assert silence(3) == ([], "search")
    assert demodulator.take(bursts) == ([3, 4, 5, 6], "track")
    assert silence(15) == ([], "hold")
    assert demodulator.take(bursts) == ([22, 23, 24, 25], "track")
    assert silence(18) == ([], "search")


def burst_symbols(fmt, frame, gains, n0, rng):
    """At the symbol rate, without the preamble. `gains` has a row for each user."""
    code, sent = fmt.code, paffma.transmit(fmt.code, payloads(fmt.code, 1, first=frame))[0]
    pilots = np.zeros((code.users, PREAMBLE + GAP + code.users * (fmt.pilots + GAP)), complex)
    for j in range(code.users):
        pilots[j, PREAMBLE + GAP + j * (fmt.pilots + GAP) :][: fmt.pilots] = stages.pilots(fmt, j)
    clean = (gains * np.hstack([np.sqrt(code.length / code.bits) * pilots, sent])).sum(0)
    return clean + noise(n0, len(clean), rng)


@pytest.mark.parametrize("ebn0_db", [6, 20])
@pytest.mark.parametrize("make", [burst_format, slotted])
def test_readings_have_no_bias_and_the_variance_that_they_state(make, ebn0_db):
    fmt, rng, gain = make(), np.random.default_rng(2), 1.0 * np.exp(0.2j)
    n0, tracker = fmt.code.n0(ebn0_db), stages.GainFilter([0.1] * 15, 0)
    bursts = [burst_symbols(fmt, frame, gain, n0, rng) for frame in range(40)]
    readings = [user for y in bursts for user in stages.read_burst(fmt, y, n0, tracker, None)]
    for place in zip(*readings, strict=True):
        amplitudes = [(r.amplitude - 1) / np.sqrt(r.amplitude_variance) for r in place]
        phases = [(r.phase - 0.2) / np.sqrt(r.phase_variance) for r in place]
        for errors in (amplitudes, phases):
            assert abs(np.mean(errors)) < 0.15 and 0.8 < np.std(errors) < 1.15


@pytest.mark.parametrize("restarts", [False, True])
def test_the_carrier_search_finds_cfos_that_alias_alike_and_drops_a_false_lock(restarts):
    fmt, rng = burst_format(), np.random.default_rng(3)
    period, n0 = fmt.period // 2, fmt.code.n0(9)
    tracker = stages.GainFilter(((138 + 18 * np.arange(15)) / period).tolist(), 0)
    search = stages.CarrierSearch(fmt)
    turns = 0.3 + np.resize([-2, 0, 1], 15)  # in a period
    for frame in range(60):
        if frame == 40:
            turns = turns + 1
        time = np.arange(1424) / period + frame * (not restarts)
        y = burst_symbols(fmt, frame, np.exp(2j * np.pi * np.outer(turns, time)), n0, rng)
        tracker.advance(frame > 0, frame > 0)
        stages.read_burst(fmt, y, n0, tracker, search)
        tracker.update(stages.read_burst(fmt, y, n0, tracker, None))
        if frame in (20, 39, 59):
            found = [tracker.frequency(j) / (2 * np.pi) for j in range(15)]
            np.testing.assert_allclose(
                found, turns, atol=0.03 if restarts or frame == 59 else 0.003
            )


@pytest.mark.parametrize(("ebn0_db", "sure"), [(8, 0.97), (-3, 0)])
def test_the_code_tells_which_way_round_a_slot_lies_or_says_that_it_cannot(ebn0_db, sure):
    code, rng, found, truth = slotted().code, np.random.default_rng(4), [], []
    for sent in paffma.transmit(code, payloads(code, 20)):
        quarters, n0 = rng.integers(4, size=15), code.n0(ebn0_db)
        shared = np.exp(2j * np.pi * rng.random(15)) @ sent[:, 960:] + noise(n0, 64, rng)
        slots = np.repeat(1j**quarters, 64) * sent[:, :960].sum(0) + noise(n0, 960, rng)
        found += stages.orient_slots(code, slots * 4 * np.sqrt(code.mu_inf / 2) / n0, shared)
        truth += quarters.tolist()
    quarters, ambiguity = np.transpose(found)
    assert not ((quarters - truth) * ambiguity % 4).any()
    assert sure <= np.mean(ambiguity == 1) <= sure + 0.03
