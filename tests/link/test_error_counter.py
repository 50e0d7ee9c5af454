# SPDX-License-Identifier: GPL-3.0-or-later
"""The error counter and the report made from it."""

import numpy as np
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.report.document import document_of
from gnuradio.paffma.report.record import Record, Setup
from gnuradio.paffma.report.text import readable
from streams import data, run, run_chain, sink, small_code, source, stored, tag

CODE = small_code()


@pytest.fixture
def sent():
    payloads = run_chain(paffma.payload_source(CODE, seed=3, frames=10), sink(np.uint8))
    return data(payloads, 3, 16).astype(np.uint8)


def column(counts, key):
    return [user[key] for user in counts["users"]]


def test_counts_come_as_numbers_streams_and_messages(sent):
    sent[2, 0, :3] ^= 1
    sent[2, 2, 15] ^= 1
    sent[9, 2, :4] ^= 1
    flowgraph, counter, debug = (
        gr.top_block(),
        paffma.error_counter(CODE, seed=3),
        blocks.message_debug(),
    )
    rates = [sink(np.float32) for _ in range(4)]
    flowgraph.connect(source(sent), counter)
    for port, end in enumerate(rates):
        flowgraph.connect((counter, port), end)
    flowgraph.msg_connect(counter, "counts", debug, "store")
    run(flowgraph)

    counts = counter.counts()
    assert [counts[key] for key in ("frames", "bits", "bit_errors", "frame_errors")] == [
        10,
        480,
        8,
        2,
    ]
    assert (column(counts, "bit_errors"), column(counts, "frame_errors")) == ([3, 0, 5], [1, 0, 2])
    np.testing.assert_allclose(
        data(rates[0]), np.array([0, 0, *[4] * 7, 8]) / np.arange(48, 481, 48)
    )
    np.testing.assert_allclose([data(end)[-1] for end in rates[1:]], [3 / 160, 0, 5 / 160])
    last = stored(debug)[-1]
    assert (last["frames"], last["ber"], last["fer"]) == (10, 8 / 480, 0.2)
    assert list(last["user_bit_errors"]) == [3, 0, 5]

    counter.reset()
    assert counter.counts()["frames"] == sum(column(counter.counts(), "bit_errors")) == 0


def test_lost_frames_and_absent_users_are_not_errors(sent):
    kept = [0, 1, 4, 5, 9]
    sent[4, 1] ^= 1
    sent[9, 0, 0] ^= 1
    marks = [tag(48 * i, "frame", frame) for i, frame in enumerate(kept)]
    marks += [tag(96, "gains", [1, 0, 1]), tag(144, "gains", [1, 1, 1])]
    counter = run_chain(source(sent[kept], marks), paffma.error_counter(CODE, seed=3))
    counts = counter.counts()
    assert [counts[key] for key in ("frames", "frames_skipped", "bit_errors")] == [5, 5, 1]
    assert (column(counts, "frames"), column(counts, "absent")) == ([5, 4, 5], [0, 1, 0])

    document = document_of(Record(Setup(CODE), counts=counts, frames_sent=12))
    assert (document["ber"], document["fer"]) == (1 / (14 * 16), 1 / 5)
    assert document["fer_with_missed"] == 9 / 12
    assert document["ber_with_missed"] == (1 + 8 * (7 * 3 + 1)) / (12 * 48)
    assert column(document, "ber_with_missed")[1] == 8 * 8 / (12 * 16)

    _, _, table, *lines = readable(document_of(Record(Setup(CODE), counts=counts)))
    rows = [line.split() for line in table.lines(80)]
    assert ["0", "5", "1", "1.25e-02", "1", "2.00e-01", "0"] in rows
    assert ["1", "4", "0", "0", "0", "0", "1"] in rows
    assert lines[-1].plain == f"A user with no errors has a BER below {3.689 * 8 / 64:.1e}."
    assert ["all", "5", "1", "4.46e-03", "1", "2.00e-01"] in rows


def test_only_the_chosen_users_and_frames_count(sent):
    sent[:, 1] ^= 1
    sent[:4] ^= 1
    counts = run_chain(
        source(sent), paffma.error_counter(CODE, [2, 0], seed=3, first_frame=4)
    ).counts()
    assert (counts["frames"], counts["bit_errors"], counts["frames_skipped"]) == (6, 0, 0)
    assert column(counts, "user") == [2, 0]


def test_a_report_of_nothing_has_no_nan():
    document = document_of(
        Record(Setup(CODE), 0, paffma.error_counter(CODE).counts(), frames_sent=0)
    )
    assert document["ber"] == document["ber_with_missed"] == document["users"][0]["fer"] == 0


def test_the_stream_can_cover_a_window_of_frames(sent):
    sent[2, 0, :6] ^= 1
    rates = run_chain(source(sent), paffma.error_counter(CODE, seed=3, window=4), sink(np.float32))
    np.testing.assert_allclose(data(rates), [0, 0, 6 / 144, *[6 / 192] * 3, 0, 0, 0, 0])
