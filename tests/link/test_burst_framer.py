"""The burst format and the framer."""

from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.filter import firdes
from twins.air import burst_format, delayed, payloads, run_framer, tag

EDGE, PREAMBLE, GAP = 16, 128, 2


def frame(fmt, users, frames=1, correction=None):
    symbols = paffma.transmit(fmt.code, payloads(fmt.code, frames))[:, users]
    framer = paffma.burst_framer(fmt, users)
    if correction:
        framer.set_correction(*correction)
    return symbols, np.array(run_framer(framer, symbols).data()).reshape(frames, fmt.period)


@pytest.mark.parametrize(("step", "rolloff"), [(2, 0.5), (3, 0.25), (8, 1.0)])
def test_gnu_radios_own_matched_filter_finds_each_section(step, rolloff):
    fmt = burst_format(5, samples_per_symbol=step, rolloff=rolloff)
    code = fmt.code
    symbols, samples = frame(fmt, [1, 4])
    taps = np.array(firdes.root_raised_cosine(1, step, 1, rolloff, 24 * step + 1))
    matched = np.convolve(samples[0], taps / np.linalg.norm(taps), "same")[::step] / fmt.amplitude
    slots = matched[EDGE + PREAMBLE :][: code.users * (fmt.pilots + GAP)].reshape(code.users, -1)
    expected = np.zeros(slots.shape)
    expected[[1, 4], GAP:] = np.sqrt(code.length / code.bits)
    np.testing.assert_allclose(abs(slots), expected, atol=0.05)
    sent, used = symbols[0].sum(axis=0), code.users * code.bits
    on_air = np.concatenate([sent[:used], sent[code.eps :], sent[used : code.eps]])
    np.testing.assert_allclose(
        matched[EDGE + PREAMBLE + slots.size + GAP :][: code.length], on_air, atol=0.05
    )


@pytest.mark.parametrize("shape", [(15, 64), (5, 64), (31, 32), (1, 64)])
def test_overhead_is_as_stated_and_at_most_35_percent(shape):
    fmt = burst_format(*shape)
    _, samples = frame(fmt, [0], frames=4)
    energy = (abs(samples) ** 2).sum(axis=1).mean() / fmt.amplitude**2
    assert 10 * np.log10(energy / 1024) == pytest.approx(fmt.energy_overhead_db, abs=0.02)
    assert fmt.time_overhead == pytest.approx(1 - 2 * 1024 / samples.shape[1])
    assert fmt.time_overhead <= 0.35


@pytest.mark.parametrize("per_radio", [1, 4, 15])
def test_peak_stays_within_the_backoff_and_is_not_far_below(per_radio):
    fmt = burst_format(users_per_radio=per_radio, backoff_db=6)
    bits = np.repeat(payloads(fmt.code, 20)[:, :1], 15, axis=1)
    bits[0] = 0
    symbols = paffma.transmit(fmt.code, bits)[:, :per_radio]
    symbols[:, :, fmt.code.eps :] = symbols[:, :1, fmt.code.eps :]  # the worst case: all agree
    peak = abs(
        np.array(run_framer(paffma.burst_framer(fmt, range(per_radio)), symbols).data())
    ).max()
    assert 0.35 < peak <= 10 ** (-6 / 20)


def test_bursts_are_timed_to_the_sample_at_a_large_epoch_and_frame_number():
    fmt, rate, epoch = burst_format(), 1_920_000, 2_000_000_000
    numbers = [0, 1, 7, 10**9]
    framer = paffma.burst_framer(fmt, [3], sample_rate=rate, start_time=(epoch, 0.999))
    tags = [tag(i * 1024, "frame", pmt.from_uint64(n)) for i, n in enumerate(numbers)]
    sink = run_framer(framer, np.ones((4, 1, 1024)), tags)
    assert len(sink.data()) == 4 * fmt.burst_samples
    assert not np.array(sink.data()).reshape(4, -1)[:, -16:].any()
    found = {(str(t.key), t.offset): pmt.to_python(t.value) for t in sink.tags()}
    assert len(found) == 8
    for i, number in enumerate(numbers):
        assert found["packet_len", i * fmt.burst_samples] == fmt.burst_samples
        seconds, fraction = found["tx_time", i * fmt.burst_samples]
        elapsed = seconds - epoch + Fraction(fraction) - Fraction(0.999)
        assert 0 <= fraction < 1
        assert abs(elapsed * rate - number * fmt.period) < 1e-3


def test_a_correction_scales_and_delays_from_its_frame_on():
    fmt = burst_format(5)
    _, plain = frame(fmt, [2], frames=2)
    _, corrected = frame(fmt, [2], 2, (1, [1, 1, 1.2j, 1, 1], [0, 0, -1.3, 0, 0]))
    np.testing.assert_array_equal(corrected[0], plain[0])
    np.testing.assert_allclose(
        corrected[1], 1.2j * delayed(plain[1], -2.6), atol=0.01 * abs(plain).max()
    )


def chain(fmt, users, ports, correction=None, frames=5):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = paffma.transmitter(fmt.code, users, frames=frames, ports=ports)
    framer = paffma.burst_framer(fmt, users, ports=ports)
    if correction:
        framer.set_correction(2, *correction)
    for port in range(len(users) if ports == "each" else 1):
        graph.connect((source, port), (framer, port))
    graph.connect(framer, sink)
    graph.run()
    return np.array(sink.data())


@pytest.mark.parametrize(
    ("ports", "correction"),
    [
        ("sum", ([0.8j] * 5, [-3.7] * 5)),
        ("vector", ([1, 0.5j, 1, -1, 0.9], [0, 4, 0, -4, 4])),
        ("each", ([1, 0.5j, 1, -1, 0.9], [0, 0.3, 0, 0.3, -1])),
    ],
)
def test_a_radio_sends_the_sum_of_its_users_bursts(ports, correction, vector_path):
    fmt, users = burst_format(5, samples_per_symbol=3), [4, 1, 3]
    alone = sum(chain(fmt, [user], "each", correction) for user in users)
    np.testing.assert_allclose(chain(fmt, users, ports, correction), alone, atol=1e-6)


def test_summed_users_cannot_be_corrected_apart():
    framer = paffma.burst_framer(burst_format(5), [0, 1], ports="sum")
    framer.set_correction(0, [1, 1, 0, 0, 0], [0, 0, 1, 2, 3])
    with pytest.raises(ValueError, match="share one gain"):
        framer.set_correction(0, [1, 1j, 1, 1, 1], [0] * 5)


def test_a_lead_in_opens_each_burst_early_and_moves_no_symbol():
    fmt, symbols = burst_format(5, guard=300), np.ones((2, 1, 1024))
    plain, led = (
        run_framer(paffma.burst_framer(fmt, [0], start_time=2, lead_in=lead_in), symbols)
        for lead_in in (0, 500e-6)
    )
    bursts = np.reshape(led.data(), (2, -1))
    assert not bursts[:, :500].any()
    np.testing.assert_array_equal(bursts[:, 500:].ravel(), plain.data())
    found = {(str(t.key), t.offset): pmt.to_python(t.value) for t in led.tags()}
    for number, offset in enumerate([0, bursts.shape[1]]):
        assert found["packet_len", offset] == bursts.shape[1]
        assert sum(found["tx_time", offset]) * 1e6 == pytest.approx(
            2e6 + number * fmt.period - 500, abs=1e-3
        )


def test_a_lead_in_that_cannot_fit_is_refused_with_the_guard_that_it_needs():
    with pytest.raises(ValueError, match="guard to 282 symbols"):
        paffma.burst_framer(burst_format(5, guard=281), [0], lead_in=500e-6)
    fitting = burst_format(5, guard=282)
    paffma.burst_framer(fitting, [0], lead_in=500e-6)
    for start_time, lead_in in (0, 500e-6), (1, -1e-6), (1, np.nan):
        with pytest.raises(ValueError, match=r"lead.in"):
            paffma.burst_framer(fitting, [0], start_time=start_time, lead_in=lead_in)


def test_the_gate_holds_and_ends_an_endless_source():
    fmt = burst_format(5)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source, framer = paffma.transmitter(fmt.code, [0]), paffma.burst_framer(fmt, [0])
    graph.connect(source, framer, sink)
    framer.hold(True)
    graph.start()
    framer.end_at(3)
    assert framer.bursts() == 0
    framer.hold(False)
    graph.wait()
    assert (framer.bursts(), len(sink.data())) == (3, 3 * fmt.period)


def test_symbols_that_are_not_finite_never_reach_the_radio():
    symbols = np.ones((1, 1, 1024))
    symbols[0, 0, [5, 1000]] = np.nan, np.inf
    assert np.isfinite(run_framer(paffma.burst_framer(burst_format(), [0]), symbols).data()).all()


def test_the_format_survives_its_dictionary():
    fmt = burst_format(
        5, samples_per_symbol=4, rolloff=0.35, pilots=10, guard=99, users_per_radio=2
    )
    again = paffma.BurstFormat.from_dict(fmt.code, fmt.to_dict())
    assert (again.to_dict(), again.period, again.amplitude) == (
        fmt.to_dict(),
        fmt.period,
        fmt.amplitude,
    )
    with pytest.raises(ValueError, match="newer"):
        paffma.BurstFormat.from_dict(fmt.code, {**fmt.to_dict(), "version": 2})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("samples_per_symbol", value) for value in (1, 33, 2.5, 10**30, "2")],
        *[("rolloff", value) for value in (0.1, np.nan, None)],
        *[("pilots", value) for value in (6, 9, 34)],
        ("guard", 31),
        ("backoff_db", -1),
        ("users_per_radio", 6),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        paffma.BurstFormat(burst_format(5).code, **{name: value})


def test_a_framer_refuses_what_could_clip_or_cannot_be():
    fmt = burst_format(5, users_per_radio=2)
    for users, cause in (([0, 1, 2], "clip"), ([1, 1], "twice"), ([5], "users"), ([], "user")):
        with pytest.raises(ValueError, match=cause):
            paffma.burst_framer(fmt, users)
    with pytest.raises(TypeError, match="BurstFormat"):
        paffma.burst_framer(fmt.code)
    with pytest.raises(ValueError, match="sample_rate"):
        paffma.burst_framer(fmt, [0], sample_rate=0)
    framer = paffma.burst_framer(fmt, [0])
    for gain, delay, cause in ((1.5, 0, "clip"), (np.nan, 0, "clip"), (1, 4.1, "delays")):
        with pytest.raises(ValueError, match=cause):
            framer.set_correction(0, [gain] * 5, [delay] * 5)
    with pytest.raises(ValueError, match="each user"):
        framer.set_correction(0, [1], [0])
