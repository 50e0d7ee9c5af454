# SPDX-License-Identifier: GPL-3.0-or-later
"""The Link Monitor on running flowgraphs, and in the window of `paffma ota --gui`."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import gr, paffma
from gnuradio.paffma.gui.links import links_in
from isolation import isolated  # noqa: F401
from streams import run, sink, small_code, source, wait_until

QtWidgets = pytest.importorskip("PyQt5.QtWidgets")

CLOSE_WHEN_LOCKED = """
from gnuradio.paffma.cli.main import main
from gnuradio.paffma.gui.monitor import QtCore, QtWidgets, link_monitor

def look():
    for window in application.topLevelWidgets():
        if isinstance(window, link_monitor) and window._lock.text() == "Locked":
            window.close()

application = QtWidgets.QApplication([])
timer = QtCore.QTimer(timeout=look)
timer.start(50)
main()
"""


@pytest.fixture(scope="module")
def application():
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(
        ["", "-platform", "offscreen"]
    )


@pytest.fixture
def watch(application):
    """Opens a monitor on a flowgraph. Its timer stands still, so a test refreshes it."""
    monitors = []

    def opened(flowgraph):
        monitors.append(paffma.link_monitor(flowgraph))
        monitors[-1].show()
        return monitors[-1]

    yield opened
    for monitor in monitors:
        monitor.grab()  # which paints all of it
        monitor.close()
        monitor._timer.stop()


def column(monitor, header, table="Users"):
    cells = monitor._tables[table].cells
    return [row[cells.headers.index(header)] for row in cells.rows]


def loopback(flowgraph, code, ebn0_db, name="", seed=0, **channel):
    chain = {
        "transmitter": paffma.transmitter(code, frames=200, ports="vector"),
        "channel": paffma.gmac(code, ebn0_db, ports="vector", tag_true_gains=True, **channel),
        "receiver": paffma.receiver(code, list_size=16, activity=channel.get("activity")),
        "counter": paffma.error_counter(code, seed=seed),
    }
    vars(flowgraph).update({key + name: block for key, block in chain.items()})
    flowgraph.connect(*chain.values())


def test_reset_forgets_the_errors_of_a_weak_signal_and_leaves_the_counter_alone(watch):
    flowgraph = gr.top_block()
    loopback(flowgraph, small_code(), 1)
    monitor = watch(flowgraph)
    run(flowgraph)
    monitor._refresh()
    errors = flowgraph.counter.counts()["bit_errors"]
    assert errors and column(monitor, "Bit errors")[-1] == f"{errors:,}"
    monitor._reset.click()
    assert column(monitor, "Frames") == ["0"] * 4
    flowgraph.channel.set_ebn0_db(20)
    run(flowgraph)
    monitor._refresh()
    assert column(monitor, "Frames") == ["200"] * 4 and column(monitor, "BER") == ["0"] * 4
    evm = 100 * np.sqrt(small_code().n0(20) / small_code().mu_inf)
    assert list(map(float, column(monitor, "EVM %")[:3])) == pytest.approx([evm] * 3, rel=0.1)
    assert monitor._views["measure"].chart.lines[0].y[-1] == pytest.approx(20, abs=0.5)
    assert flowgraph.counter.counts()["bit_errors"] == errors
    flowgraph.counter.reset()
    monitor._refresh()
    run(flowgraph)
    monitor._refresh()
    assert column(monitor, "Frames") == ["200"] * 4 and "FER 0" in monitor._latest.text()


def test_idle_users_fail_no_frame(watch):
    flowgraph = gr.top_block()
    loopback(flowgraph, small_code(), 20, activity=0.3)
    monitor = watch(flowgraph)
    run(flowgraph)
    monitor._refresh()
    monitor._reset.click()
    run(flowgraph)
    monitor._refresh()
    assert int(column(monitor, "Absent")[0]) > 100
    assert monitor._latest.text().endswith("BER 0, FER 0")


def test_a_report_that_is_read_twice_leaves_no_gap_in_the_charts(watch):
    flowgraph, monitor = gr.top_block(), watch(None)
    loopback(flowgraph, small_code(), 20)
    monitor.watch(SimpleNamespace(_report=lambda: latest))
    for _ in range(3):
        run(flowgraph)
        latest = links_in(flowgraph)["counter"]()
        monitor._refresh()
        monitor._refresh()
    assert monitor._views["measure"].chart.lines[0].y == pytest.approx([20] * 4, abs=0.5)


def test_each_link_is_offered_with_its_own_receiver(watch):
    flowgraph = gr.top_block()
    loopback(flowgraph, small_code(2), 30, "_a", gains=[1, 0])
    loopback(flowgraph, small_code(60, 4, 256), 30, "_b", seed=1)
    monitor = watch(flowgraph)
    run(flowgraph)
    monitor._refresh()
    assert [(p.title, len(p.points)) for p in monitor._slots.panels] == [
        ("User 0", 256),
        ("User 1", 0),
    ]
    assert monitor._lock.text() == "Locked" and not monitor._views["spectrum"].isVisible()
    monitor._choice.setCurrentText("counter_b")
    monitor._choose()
    assert len(monitor._slots.panels) == 60 and monitor._lock.text() == "No lock"
    assert "No lock on the payloads" in monitor._findings.toPlainText()
    monitor._tables["Users"].sortByColumn(2, 1)
    errors = [int(cell.replace(",", "")) for cell in column(monitor, "Bit errors")]
    assert errors == sorted(errors, reverse=True) and len(set(errors)) > 10


def test_a_lone_burst_receiver_shows_an_echo_and_its_offset(watch):
    burst_format, sending, flowgraph = (
        paffma.BurstFormat(small_code(2, 64, 256)),
        gr.top_block(),
        gr.top_block(),
    )
    code, bursts = burst_format.code, sink(np.complex64)
    framer = paffma.burst_framer(burst_format, ports="sum")
    sending.connect(paffma.transmitter(code, frames=100, ports="sum"), framer, bursts)
    run(sending)
    samples = np.convolve(bursts.data(), [1, 0, 0, 0, 0.5])
    samples *= np.exp(2j * np.pi * 1e-3 * np.arange(len(samples)))
    sigma = np.sqrt(burst_format.noise_power(25) / 2)
    samples += np.random.default_rng(0).normal(0, sigma, (len(samples), 2)) @ [1, 1j]
    flowgraph.receiver = paffma.burst_receiver(burst_format, start_time=None)
    flowgraph.connect(source(samples.astype(np.complex64)), flowgraph.receiver, sink(np.uint8))
    monitor = watch(flowgraph)
    monitor._refresh()
    assert "Waiting" in monitor._heading.text()
    run(flowgraph)
    monitor._refresh()
    assert monitor._lock.text() == "Receiving" and monitor._views["spectrum"].chart
    assert list(map(float, column(monitor, "CFO Hz"))) == pytest.approx([1000] * 2, abs=5)
    stems = monitor._views["response"].chart.lines[0]
    taps = dict(zip(stems.x[1::3].round(), stems.y[1::3], strict=True))
    assert taps[2] - taps[0] == pytest.approx(-6, abs=1.5)


def test_a_rig_shows_its_radios_and_advice_with_no_flags(watch):
    flowgraph = gr.top_block()
    plan = paffma.RadioPlan(small_code(4, 16, 256), ebn0_db=20, faults=["dead:tx1@20"], paced=True)
    flowgraph.radios = paffma.radios(flowgraph, plan, "scl", 4)
    monitor = watch(flowgraph)

    def shows(words):
        monitor._refresh()
        return words in monitor._findings.toPlainText()

    flowgraph.start()
    try:
        wait_until(lambda: shows("tx1: not detected"))
        assert shows("Closed Loop") and not shows("--")
        monitor._by_radio.click()
        assert [panel.title for panel in monitor._slots.panels] == ["tx0", "tx1", "tx2", "tx3"]
        monitor._tabs.setCurrentIndex(1)
        assert column(monitor, "Radio", "Radios")[-1] == "rx" and monitor._tabs.count() == 2
        assert type(flowgraph.radios.report()) is dict
        monitor.reset()
        first = monitor._baseline.frames
        wait_until(lambda: shows("tx1: not detected") and monitor._shown["frames"] > 10)
        (silent,) = (found for found in monitor._shown["findings"] if found["kind"] == "silent")
        assert silent["first_frame"] >= first > 20
    finally:
        flowgraph.stop()
        flowgraph.wait()


def test_the_radio_table_refreshes_less_often_when_reports_are_costly(application, monkeypatch):
    table, cpu_times = paffma.radio_table(), iter([0, 0.03])
    table.watch(SimpleNamespace(_report=lambda: None))
    monkeypatch.setattr("time.thread_time", lambda: next(cpu_times))
    table._refresh()
    table._timer.stop()
    assert table._timer.interval() == 1000


def test_closing_the_window_ends_a_run_with_its_report(companion, tmp_path):
    (script := tmp_path / "close.py").write_text(CLOSE_WHEN_LOCKED)
    words = "ota --gui --users 2 --bits 16 --length 256 --ebn0 20 --out report.json".split()  # noqa: SIM905
    assert "No fault was found" in companion.run(script, *words)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["frames"] > 0 and not (report["interrupted"] or report["frames_missed"])


def test_without_a_display_the_command_says_so(cli, monkeypatch):
    for name in "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM":
        monkeypatch.delenv(name, raising=False)
    assert "--out report.html" in cli("ota", "--gui", "--users", 2, status=1).stderr
