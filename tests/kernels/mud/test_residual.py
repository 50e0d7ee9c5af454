# SPDX-License-Identifier: GPL-3.0-or-later
"""The residual after decoding, and the EVM and the constellations that come from it."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.code.power import needed_ebn0_db
from gnuradio.paffma.link.loopback import Loopback
from gnuradio.paffma.report.document import document_of
from gnuradio.paffma.report.record import Setup, blocks_record
from gnuradio.paffma.report.residual import Residual
from gnuradio.paffma.report.text import readable
from isolation import isolated  # noqa: F401
from streams import data, run, run_chain, sink, small_code, source, tag
from twins.channel import Channel, channel
from twins.residual import residual

CODES = {
    "paper": lambda: paffma.design(),
    "slotted": lambda: paffma.design(slotted=True, modulation="qpsk"),
}


def theory(code, ebn0_db):
    return 100 * np.sqrt(code.length / code.bits / 10 ** (ebn0_db / 10) / code.mu_inf)


def decoded(code, y, n0, gains=None, tags=(), **options):
    receiver = paffma.receiver(code, n0=n0, gains=gains, **options)
    bits = run_chain(source(y.astype(np.complex64), tags), receiver, sink(np.uint8))
    return data(bits, code.users, code.bits), Residual.of(receiver)


@pytest.mark.parametrize("kind", ["real", "complex", "taps"])
@pytest.mark.parametrize(
    "shape", [{}, {"modulation": "qpsk", "bits": 15}, {"modulation": "qpsk", "slotted": True}]
)
def test_the_kernel_agrees_with_its_twin(kind, shape):
    code = paffma.design(**{"users": 3, "bits": 16, "length": 128} | shape)
    air = channel(kind, code)
    sent, y, n0 = air.frames(code, -2, 12)
    y[::2, -4:] *= 20  # Only in a section that does not fit is the parity sought.
    tags = []
    if air.taps is not None:
        taps = pmt.make_tuple(pmt.from_long(air.main), pmt.to_pmt(np.complex64(air.taps).ravel()))
        tags = [tag(frame * code.length, "taps", taps) for frame in range(len(y))]
    bits, found = decoded(code, y, n0, air.gains, tags)
    assert (bits != sent).any(), "wrong decisions are to be covered too"
    for frame in range(len(y)):
        link, users = residual(code, air, y[frame], bits[frame], n0)
        for name, value in link.items():
            assert found.history.link[name][frame] == pytest.approx(value, rel=1e-3)
        for name in users[0]:
            values = [user[name] for user in users]
            assert found.history.users[name][frame] == pytest.approx(values, rel=1e-3, abs=1e-4)
    assert 0 < np.count_nonzero(found.history.users["parity_sought"].any(1)) < len(y)
    assert found.main_tap == (air.main if tags else 0)
    assert found.taps == pytest.approx(air.taps if tags else air.gains[:, None], rel=1e-6)


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("ebn0_db", [None, 15, 30])
def test_the_evm_of_a_loopback_is_that_of_theory(name, ebn0_db):
    code = CODES[name]()
    ebn0_db = ebn0_db or needed_ebn0_db(code, "joint")
    link = Loopback(code, ebn0_db, 200)
    link.measure()
    users = blocks_record(Setup(code), link.counter, link.receiver).users
    assert [u["evm_percent"] for u in users] == pytest.approx([theory(code, ebn0_db)] * 15, 0.02)


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("ebn0_db", [None, 15, 30])
def test_the_evm_of_a_lone_burst_receiver_is_that_of_theory(name, ebn0_db):
    code = CODES[name]()
    ebn0_db = ebn0_db or needed_ebn0_db(code, "joint")
    form = paffma.BurstFormat(code)
    samples = run_chain(
        paffma.transmitter(code, frames=150, ports="sum"),
        paffma.burst_framer(form, ports="sum"),
        sink(np.complex64),
    ).data()
    noise = np.random.default_rng(0).normal(size=(len(samples), 2)) @ [1, 1j]
    samples = np.array(samples) * np.exp(1j) + noise * np.sqrt(form.noise_power(ebn0_db) / 2)
    receiver = paffma.burst_receiver(form)
    run_chain(source(samples.astype(np.complex64)), receiver, blocks.null_sink(1))
    users = blocks_record(Setup(code, burst_format=form), receiver=receiver).users
    assert [u["evm_percent"] for u in users] == pytest.approx([theory(code, ebn0_db)] * 15, 0.05)


@pytest.mark.parametrize("command", ["loopback", "ota"])
def test_commands_report_the_evm(cli, command):
    words = command, "--users", 2, "--bits", 16, "--length", 64, "--frames", 200, "--ebn0", 15
    report = json.loads(cli(*words, "--json").stdout)
    expected = theory(paffma.design(users=2, bits=16, length=64), 15)
    assert [user["evm_percent"] for user in report["users"]] == pytest.approx([expected] * 2, 0.1)
    assert "EVM %" in cli(*words).stdout


def test_a_long_run_is_sampled_without_bias_on_any_number_of_threads():
    code = small_code()
    air = Channel(np.ones(3))
    _, noisy, n0 = air.frames(code, 6, 300)
    _, quiet, _ = air.frames(code, 26, 4000)
    y = np.vstack([noisy, quiet])
    one, three = (decoded(code, y, n0, threads=threads)[1] for threads in (1, 3))
    for name, sums in one.history.users.items():
        assert (sums == three.history.users[name]).all()
    assert (one.shared == three.shared).all()
    assert one.history.link["frames"].sum() == pytest.approx(len(y), 0.01)
    assert one.history.link["frames"][:-1].all()
    expected = np.sqrt((300 * theory(code, 6) ** 2 + 4000 * theory(code, 26) ** 2) / len(y))
    assert one.evm_percent() == pytest.approx([expected] * 3, 0.03)
    assert one.evm_percent_over_time()[-2] == pytest.approx([theory(code, 26)] * 3, 0.4)


def test_the_constellations_hold_the_latest_equalized_symbols():
    code, gains = small_code(), np.array([2j, 0, -0.5])
    sent, y, n0 = Channel(gains).frames(code, 60, 40)
    _, found = decoded(code, y, n0, gains)
    for user in (0, 2):
        expected = 1 - 2.0 * sent[:, user].ravel()[-256:]
        assert found.symbols[user] == pytest.approx(expected, abs=0.01)
    assert found.shared == pytest.approx(y[:, code.eps :].ravel()[-1024:] / code.mu_red**0.5, 1e-4)
    assert len(found.symbols[1]) == 0
    assert np.isnan(found.evm_percent()).tolist() == [False, True, False]


def test_a_frame_that_is_not_finite_is_left_out():
    code = small_code()
    _, y, n0 = Channel(np.ones(3)).frames(code, 20, 100)
    y[3, 5], y[4, -1], y[5] = np.nan, np.inf, 1e30
    _, found = decoded(code, y, n0)
    assert found.history.link["frames"].sum() == 97
    assert found.evm_percent() == pytest.approx([theory(code, 20)] * 3, 0.05)


def test_a_restart_leaves_out_the_frames_before_it():
    code = small_code()
    air = Channel(np.ones(3))
    (_, noisy, n0), (_, quiet, _) = air.frames(code, 6, 50), air.frames(code, 26, 100)
    receiver = paffma.joint_mud(code, n0=n0)
    receiver._restart_residual(50)
    graph = gr.top_block()
    graph.connect(source(np.vstack([noisy, quiet]).astype(np.complex64)), receiver)
    run(graph)
    document = document_of(blocks_record(Setup(code), receiver=receiver))
    assert [u["evm_percent"] for u in document["users"]] == pytest.approx(
        [theory(code, 26)] * 3, 0.05
    )
    assert readable(document)[2].lines(80)[0].split() == ["User", "EVM", "%"]
