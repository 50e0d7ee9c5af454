"""What the MUD blocks make of QPSK, taps, uneven noise, a wrong input and a long queue."""

import re

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.code.arrays import random_frames
from gnuradio.paffma.code.slotted import slotted_code
from streams import (
    DECODERS,
    data,
    random_bits,
    received,
    run,
    run_chain,
    sink,
    small_code,
    source,
    tag,
    tags,
)

CODE = small_code()
each_decoder = pytest.mark.parametrize("decoder", DECODERS)


def taps_tag(frame, taps, main):
    values = pmt.init_c32vector(taps.size, taps.ravel().tolist())
    return tag(frame * CODE.length, "taps", pmt.make_tuple(pmt.from_long(main), values))


def echoed(sent, taps, main, ebn0_db):
    """Frames whose parity section went through each user's taps, and their N0."""
    y, n0 = received(CODE, sent, ebn0_db=ebn0_db)
    parity = paffma.transmit(CODE, sent)[..., CODE.eps :]
    y[:, CODE.eps :] -= parity.sum(axis=1)
    for frame, user in np.ndindex(parity.shape[:2]):
        filtered = np.convolve(parity[frame, user], taps[user])
        y[frame, CODE.eps :] += filtered[main : main + parity.shape[-1]]
    return y, n0


def wrong_frames(receiver, y, sent, marks=()):
    bits = run_chain(source(y, marks), receiver, sink(np.uint8))
    assert not tags(bits, "noise") and not tags(bits, "taps")
    return (data(bits, *sent.shape[1:]) != sent).any(axis=(1, 2))


@each_decoder
@pytest.mark.parametrize("bits", [15, 16])
def test_qpsk_blocks_decide_as_the_array_function(decoder, bits):
    code = paffma.design(3, bits, 64, modulation="qpsk", pas=2)
    sent = random_bits(code, 200)
    y, n0 = received(code, sent, 1j, ebn0_db=4)
    expected = paffma.decode(code, y, n0, decoder, 32, gains=[1j] * 3)
    assert 0 < (expected != sent).any(axis=(1, 2)).mean() < 0.7
    receiver = paffma.receiver(code, decoder, 32, n0=n0, gains=[1j] * 3)
    assert not wrong_frames(receiver, y, expected).any()


def test_scl_takes_two_llrs_for_each_qpsk_symbol():
    code = paffma.design(3, 16, 64, modulation="qpsk", pas=2)
    y, n0 = received(code, random_bits(code, 300), ebn0_db=5)
    flowgraph, symbols, bits = gr.top_block(), source(y), sink(np.uint8)
    c2f, mud = paffma.c2f_llr_block(code, n0=n0), paffma.scl_mud(code, n0=n0, list_size=16)
    flowgraph.connect(symbols, c2f, mud, bits)
    flowgraph.connect(symbols, (mud, 1))
    run(flowgraph)
    np.testing.assert_array_equal(data(bits, 3, 16), paffma.decode(code, y, n0, "scl", 16))
    assert mud.partial_frames() == 0


def test_scl_decodes_the_llrs_that_it_is_given_however_strong_the_symbols():
    sent = random_bits(CODE, 5)
    y, n0 = received(CODE, sent, ebn0_db=20)
    other = paffma.c2f_llr(CODE, y[::-1], n0)
    flowgraph, mud, bits = gr.top_block(), paffma.scl_mud(CODE, n0=n0, list_size=1), sink(np.uint8)
    flowgraph.connect(source(other), mud, bits)
    flowgraph.connect(source(y), (mud, 1))
    run(flowgraph)
    np.testing.assert_array_equal(data(bits, 3, 16), sent[::-1])


@pytest.mark.parametrize(
    "make",
    [
        paffma.scl_mud,
        paffma.bmd_mud,
        paffma.c2f_llr_block,
        lambda code: paffma.receiver(code, "scl"),
        lambda code: paffma.decode(code, np.zeros(64), 1, "bmd"),
        lambda code: paffma.c2f_llr(code, np.zeros(64), 1),
    ],
)
def test_the_papers_decoders_refuse_a_slotted_code(make):
    with pytest.raises(ValueError, match=r"cannot take a slotted code.*joint decoder"):
        make(slotted_code(3, 5, 64, slot_size=16, parities=16))


@each_decoder
def test_a_noise_tag_erases_a_burst_of_interference_in_its_own_frame(decoder):
    sent = random_bits(CODE, 40)
    y, n0 = received(CODE, sent, ebn0_db=12)
    hit = slice(3, 6)
    y[:, hit] = -5 * y[:, hit]
    noise = np.ones(CODE.length, np.float32)
    noise[hit] = np.inf
    marks = [tag(frame * CODE.length, "noise", noise) for frame in range(0, 40, 2)]
    wrong = wrong_frames(paffma.receiver(CODE, decoder, 64, n0=n0), y, sent, marks)
    assert wrong[::2].sum() <= 1
    assert wrong[1::2].all()


@pytest.mark.parametrize("decoder", ["joint", "bmd"])
def test_a_taps_tag_explains_echoes_in_its_own_frame(decoder):
    taps = np.array([[0, 0.2, 1], [1j, 0.3, 0], [0.7, -0.7, 0.4j]])
    sent = random_bits(CODE, 40)
    y, n0 = echoed(sent, taps, 1, 8)
    receiver = paffma.receiver(CODE, decoder, 64, n0=n0)
    marks = [taps_tag(frame, taps, 1) for frame in range(0, 40, 2)]
    assert not wrong_frames(receiver, y, sent, marks)[::2].any()
    # With only 16 parities, a search finds a wrong word that fits for a few untagged frames.
    assert 15 <= receiver.counts()["frames_unfit"] <= 20


@pytest.mark.parametrize(("echo", "beyond"), [(0.1, False), (0.6, True)])
def test_scl_says_when_echoes_are_beyond_it(echo, beyond, capfd):
    taps = np.tile([1, echo], (3, 1))
    sent = random_bits(CODE, 8)
    y, n0 = echoed(sent, taps, 0, 12)
    receiver = paffma.receiver(CODE, "scl", n0=n0)
    wrong = wrong_frames(receiver, y, sent, [taps_tag(frame, taps, 0) for frame in range(8)])
    assert beyond or not wrong.any()
    assert receiver.counts()["frames_misaligned"] == 8 * beyond
    assert ("multipath or skew" in "".join(capfd.readouterr())) == beyond


def test_bmd_says_when_interference_is_beyond_it(capfd):
    sent = random_bits(CODE, 8)
    y, n0 = received(CODE, sent)
    y[:, :16] = 0
    noise = np.where(np.arange(CODE.length) < 16, np.inf, 1)
    marks = [tag(frame * CODE.length, "noise", noise) for frame in range(8)]
    wrong_frames(paffma.receiver(CODE, "bmd", n0=n0), y, sent, marks)
    assert "beyond TopL-BMD" in "".join(capfd.readouterr())


def test_malformed_noise_and_taps_are_dropped():
    sent = random_bits(CODE, 4)
    y, n0 = received(CODE, sent)
    bad = [("noise", value) for value in (1.0, np.ones(5), np.zeros(128), np.full(128, np.nan))]
    bad += [("taps", value) for value in (np.ones(3), (1, np.ones(3)), (0, np.ones(4)), (0, "x"))]
    bad += [("taps", value) for value in ((0, np.ones(51)), (-1, np.ones(3)), (0, [np.inf] * 3))]
    receiver = paffma.receiver(CODE, n0=n0)
    marks = [tag(40 * i, *pair) for i, pair in enumerate(bad)]
    assert not wrong_frames(receiver, y, sent, marks).any()
    assert receiver.malformed() == len(bad)


@each_decoder
@pytest.mark.parametrize("frames", [5, 100])
@pytest.mark.parametrize("shift", [0, 3])
def test_frames_that_keep_failing_to_fit_are_counted_and_named_once(decoder, frames, shift, capfd):
    y, n0 = received(CODE, random_bits(CODE, frames), ebn0_db=10)
    receiver = paffma.receiver(CODE, decoder, 16, n0=n0)
    run_chain(source(np.roll(y, -shift)), receiver, sink(np.uint8))
    counts, log = receiver.counts(), "".join(capfd.readouterr())
    assert (counts["frames"], counts["frames_unfit"]) == (frames, frames if shift else 0)
    assert log.count("do not fit") == log.count("Channel Model") == bool(shift)


def test_a_few_frames_that_do_not_fit_draw_no_warning(capfd):
    y, n0 = received(CODE, random_bits(CODE, 100))
    y[::4] = np.roll(y[::4], 3)
    receiver = paffma.receiver(CODE, list_size=16, n0=n0)
    run_chain(source(y), receiver, sink(np.uint8))
    assert receiver.counts()["frames_unfit"] == 25
    assert capfd.readouterr() == ("", "")


def queued_at_once(y, **options):
    """Decodes frames that all lie in the MUD's input buffer before it may read any."""
    flowgraph, bits = gr.top_block(), sink(np.uint8)
    # One vector is one item, so its samples appear in a single step.
    whole = blocks.vector_source_c(y.ravel().tolist(), False, y.size)
    unpack = blocks.vector_to_stream(gr.sizeof_gr_complex, y.size)
    receiver = paffma.receiver(CODE, threads=1, **options)
    flowgraph.connect(whole, unpack, receiver, bits)
    run(flowgraph)
    return data(bits, 3, 16), receiver.counts()


@each_decoder
def test_only_a_live_mud_cuts_lists_short_under_a_backlog(decoder, capfd):
    y, n0 = received(CODE, random_bits(CODE, 512), ebn0_db=0)
    options = {"decoder": decoder, "list_size": 512, "n0": n0, "early_exit": False}
    full, counts = queued_at_once(y, **options)
    assert counts["frames_cut_short"] == 0
    assert "cannot keep up" not in "".join(capfd.readouterr())

    quick, counts = queued_at_once(y, **options, live=True)
    # The last 129 frames have no more than a batch behind them.
    assert 0 < (quick != full).any(axis=(1, 2)).sum() <= counts["frames_cut_short"] <= 512 - 129
    np.testing.assert_array_equal(quick[-129:], full[-129:])
    assert "".join(capfd.readouterr()).count("cannot keep up") == 1


def test_a_live_mud_that_keeps_up_keeps_its_full_effort():
    y, n0 = received(CODE, random_bits(CODE, 100), ebn0_db=0)
    flowgraph, bits = gr.top_block(), sink(np.uint8)
    receiver = paffma.receiver(CODE, "bmd", n0=n0, live=True)
    for runs in range(1, 6):
        flowgraph.disconnect_all()
        flowgraph.connect(source(y), receiver, bits)
        run(flowgraph)
        assert receiver.counts()["frames"] == 100 * runs
    assert receiver.counts()["frames_cut_short"] == 0
    np.testing.assert_array_equal(data(bits, 3, 16)[-100:], paffma.decode(CODE, y, n0, "bmd"))


@pytest.mark.parametrize("threads", [1, 3])
def test_the_joint_mud_decides_who_sent_and_tags_the_others_absent(threads):
    code, gains = small_code(), np.array([1, 2j, -1])
    active = np.random.default_rng(0).random((50, 3)) < 0.5
    sent, y = random_frames(code, 12, 0, 0, 50, active * gains)
    flowgraph, end = gr.top_block(), sink(np.uint8)
    mud = paffma.joint_mud(code, n0=code.n0(12), gains=gains, activity=0.5, threads=threads)
    flowgraph.connect(source(y.ravel()), mud, end)
    run(flowgraph)
    np.testing.assert_array_equal(data(end), (sent * active[..., None]).ravel())
    np.testing.assert_array_equal(list(tags(end, "gains").values()), active * gains)
    with pytest.raises(ValueError, match="cannot take an activity"):
        paffma.scl_mud(code, activity=0.5)


@pytest.mark.parametrize(
    ("spoil", "ebn0_db", "words"),
    [
        (lambda y, noise: y * np.exp(0.8j) + noise, 16, "phases are not all 1"),
        (lambda y, noise: y + 0.4 * np.roll(y, 1) + noise, 20, "ISI"),
        (lambda y, noise: y + noise * 4, 20, r"1[12]\.\d dB above n0 = [\d.]+\.$"),
        (lambda y, noise: y + noise + np.exp(0.3j * np.arange(len(y))), 16, "narrowband"),
        (lambda y, noise: np.roll(y, 3) + noise, 20, "clean. So the transmitters"),
        (lambda y, noise: np.roll(y, 3) + noise, 6, r"Eb/N0 of 6\.0 dB. If that"),
    ],
)
def test_the_warning_says_what_the_residual_shows(capfd, spoil, ebn0_db, words):
    y, n0 = paffma.transmit(CODE, random_bits(CODE, 40)).sum(1).ravel(), CODE.n0(ebn0_db)
    noise = np.random.default_rng(0).normal(0, np.sqrt(n0 / 2), (len(y), 2)) @ [1, 1j]
    receiver = paffma.receiver(CODE, list_size=4, n0=n0)
    run_chain(source(spoil(y, noise).astype(np.complex64)), receiver, sink(np.uint8))
    assert re.search(words, "".join(capfd.readouterr()), re.MULTILINE)
