import contextlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from codes import noisy
from gnuradio import paffma
from gnuradio.paffma.campaign.runner import simulate_segment
from gnuradio.paffma.campaign.schemes.baseline import Load
from gnuradio.paffma.campaign.schemes.catalog import Choices
from gnuradio.paffma.code.arrays import random_frames
from gnuradio.paffma.code.ep_code import Slot, from_document, to_document
from gnuradio.paffma.code.power import better_choice, needed_ebn0_db
from gnuradio.paffma.code.slot_polar import light_words, shortened_slot
from gnuradio.paffma.code.slotted import slotted_code
from hypothesis import given, settings
from hypothesis import strategies as st
from twins import link, slots

SAMPLES = Path(__file__).parents[1] / "samples"
SLOTTED = json.loads((SAMPLES / "code-v2-slotted.json").read_text())


@st.composite
def new_code(draw):
    """Polar, dense or slotted, with odd sizes, and slots that are cut anywhere."""
    random = np.random.default_rng(draw(st.integers(0, 999)))
    modulation, width = draw(st.sampled_from([("bpsk", 1), ("qpsk", 2)]))
    users, bits, crc = draw(st.integers(1, 3)), draw(st.integers(1, 9)), draw(st.integers(0, 4))
    common = {"pas": draw(st.floats(0.1, 30)), "modulation": modulation}
    kind = draw(st.sampled_from(["polar", "dense", "slotted", "slotted"]))
    eps = users * (bits + bits % width) + width * draw(st.integers(0, 3))
    if kind == "polar":
        rows = random.permutation(64 * width)[: eps + crc]
        return paffma.Code(users, bits, 64, rows, crc, **common)
    if kind == "dense":
        q = random.integers(0, 2, (eps, 64 * width - eps))
        return paffma.Code(users, bits, 64, parity_rows=q, **common)
    full = draw(st.sampled_from([16, 32, 128]))
    columns = random.permutation(full).tolist()
    rows = sorted(columns[: bits + crc])
    omitted = columns[bits + crc :][: draw(st.integers(0, full))]
    q = random.integers(0, 2, (users * bits, width * draw(st.sampled_from([0, 1, 32, 33, 70]))))
    slot = Slot(full, rows, crc, omitted=omitted)
    return paffma.Code(users, bits, 512, parity_rows=q, slot=slot, **common)


@given(new_code())
def test_the_signal_is_what_the_file_says_and_has_energy_m(code):
    bits = np.random.default_rng(0).integers(0, 2, (3, code.users, code.bits))
    x = paffma.transmit(code, bits)
    assert x.dtype == (np.complex64 if code.modulation == "qpsk" else np.float32)
    np.testing.assert_allclose(x, slots.signals(to_document(code), bits), 1e-5)
    np.testing.assert_allclose((abs(x) ** 2).sum(-1), code.length, 1e-5)
    own = x[0, :, : code.length - code.parities // code.bits_per_symbol]
    assert (own != 0).sum(0).max() == 1

    words = bits.reshape(3, -1) @ code.generator[: code.users * code.bits] % 2
    np.testing.assert_array_equal((x.view(np.float32) < 0).sum(1) % 2, words)


@given(new_code())
def test_a_file_keeps_everything_and_is_version_2_only_where_needed(tmp_path, code):
    code.save(path := tmp_path / "code.json")
    assert paffma.Code.load(path) == pickle.loads(pickle.dumps(code)) == code
    needed = code.modulation == "qpsk" or code.slot is not None
    assert json.loads(path.read_text())["version"] == 1 + needed
    assert -2 <= needed_ebn0_db(code, "joint") <= 30


@pytest.mark.parametrize("name", ["v1", "v1-rows", "v2-qpsk", "v2-slotted"])
def test_stored_files_give_their_signals(name):
    path = SAMPLES / f"code-{name}.json"
    code, document = paffma.Code.load(path), json.loads(path.read_text())
    bits = link.all_words(code.users * code.bits).reshape(-1, code.users, code.bits)
    np.testing.assert_allclose(paffma.transmit(code, bits), slots.signals(document, bits), 1e-6)
    assert to_document(code) == document


@pytest.mark.parametrize(
    ("changes", "slot_changes", "message"),
    [
        ({"version": 1}, {}, "unknown key"),
        ({"modulation": "qam"}, {}, "Unknown modulation"),
        ({"modulation": "bpsk"}, {}, "need 16 code bits, but length 8 offers 8"),
        ({"parities": 3}, {}, "must be even"),
        ({"parities": 0}, {}, "must be 0 hex digits"),
        ({"parity_rows": ["b0"]}, {}, r"shape \(4, R\)"),
        ({"slot": 3}, None, "table of keys"),
        ({}, {"omited": []}, "In the slot: unknown key 'omited'"),
        ({}, {"omitted": [2]}, "In the slot: column 2 carries payload"),
        ({}, {"index_set": [2, 3]}, "In the slot: .* need 3"),
    ],
)
def test_a_bad_slotted_file_is_refused_by_cause(changes, slot_changes, message):
    slot = {} if slot_changes is None else {"slot": SLOTTED["slot"] | slot_changes}
    with pytest.raises(ValueError, match=message):
        from_document(SLOTTED | changes | slot)


@settings(max_examples=200)
@given(
    st.data(),
    st.none() | st.integers(-1, 17) | st.text("0x1", max_size=3) | st.lists(st.integers(-1, 9)),
)
def test_a_damaged_slotted_file_loads_soundly_or_raises_value_error(tmp_path, data, value):
    document = json.loads(json.dumps(SLOTTED))
    table = data.draw(st.sampled_from([document, document["slot"]]))
    table[data.draw(st.sampled_from(list(table)))] = value
    (path := tmp_path / "code.json").write_text(json.dumps(document))
    with contextlib.suppress(ValueError):
        code = paffma.Code.load(path)
        assert code.generator.shape == (code.eps, code.code_bits)


def test_qpsk_noise_has_n0_in_each_symbol():
    code = slotted_code(3, 8, 64, slot_size=30, parities=20, modulation="qpsk")
    bits, y = random_frames(code, 3.0, 7, 0, 400)
    noise = y - slots.signals(to_document(code), bits).sum(1)
    assert [noise.real.var(), noise.imag.var()] == pytest.approx([64 / 8 / 10**0.3 / 2] * 2, 0.03)


@pytest.mark.parametrize("optimize", [False, True])
def test_a_qpsk_design_is_the_bpsk_design_of_twice_the_length(optimize):
    real = paffma.design(3, 12, 64, optimize=optimize)
    paired = paffma.design(3, 12, 32, optimize=optimize, modulation="qpsk")
    bits = np.random.default_rng(0).integers(0, 2, (4, 3, 12))
    axes = paffma.transmit(paired, bits).view(np.float32)
    np.testing.assert_allclose(axes * 2**0.5, paffma.transmit(real, bits), 1e-6)
    assert needed_ebn0_db(paired, "joint") == needed_ebn0_db(real, "joint")


@pytest.mark.parametrize(("size", "bits"), [(16, 11), (32, 12), (64, 10)])
def test_the_count_of_the_lightest_words_is_exact_without_shortening(size, bits):
    slot = shortened_slot(size, bits, 0, 1.0)
    all_weights = (link.all_words(bits) @ link.kronecker(size)[list(slot.index_set)] % 2).sum(1)[1:]
    weights, counts = light_words(slot)
    assert (weights[0], counts[0]) == (all_weights.min(), (all_weights == all_weights.min()).sum())


def test_another_process_designs_the_same_slotted_code(cli):
    words = ["--users", 3, "--bits", 72, "--length", 256, "--slotted", "--modulation", "qpsk"]
    code = paffma.design(3, 72, 256, slotted=True, modulation="qpsk")
    assert json.loads(cli("design", *words, "--json").stdout) == to_document(code)
    assert code.slot_size > code.bits


def test_a_slotted_code_beats_tdma_and_the_optimized_code():
    def errors(scheme, frames=1000, **choices):
        link = Choices(**choices).link(scheme, Load(3, 72, 256, "qpsk"))
        return simulate_segment(link, 2.0, 0, 0, frames).errors.sum()

    ours = errors("joint", slotted=True, list_size=2048)
    assert ours < errors("tdma", tdma_crc=9)
    assert ours < errors("joint", 100, optimize=True, list_size=2048)


def test_the_model_is_near_the_decoder():
    code = slotted_code(4, 12, 128, slot_size=24, parities=32, pas=2.5)
    need = needed_ebn0_db(code, "joint")
    for offset, frames, too_weak in (-0.6, 5000, True), (0.6, 10_000, False):
        bits, y, n0 = noisy(code, need + offset, frames)
        assert ((paffma.decode(code, y, n0) != bits).mean() > 1e-5) == too_weak


def test_a_full_frame_gets_the_optimized_code_or_bare_slots():
    assert paffma.design(7, 32, 256, slotted=True) == paffma.design(7, 32, 256, optimize=True)
    full = paffma.design(4, 7, 16, slotted=True, modulation="qpsk")
    assert (full.slot_size, full.parities) == (8, 0)
    assert paffma.design(4, 8, 32, slotted=True).slot_size == 8


def test_long_payloads_are_pointed_to_slots():
    assert "--slotted needs about" in better_choice(paffma.design(1, 200, 512), "joint")
    assert better_choice(paffma.design(3, 12, 64), "joint") is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"slotted": True, "users": 20}, "Use length 2048, or QPSK, or at most 16 users"),
        ({"slotted": True, "decoder": "scl"}, "Use the joint decoder"),
        ({"slotted": True, "decoder": "bmd"}, "Use the joint decoder"),
        ({"slotted": True, "eps": 960}, "Leave out eps"),
        ({"slotted": True, "optimize": True}, "Leave out optimize"),
        ({"modulation": "qpks"}, "Did you mean 'qpsk'"),
        ({"modulation": "qpsk", "length": 16384}, "from 8 to 8192"),
        ({"modulation": "qpsk", "eps": 1001}, "Use eps 1002"),
        ({"modulation": "qpsk", "users": 32, "bits": 63}, "need 2048 element pairs"),
    ],
)
def test_a_refusal_gives_the_way_out(arguments, message):
    with pytest.raises(ValueError, match=message):
        paffma.design(**arguments)
