# SPDX-License-Identifier: GPL-3.0-or-later
"""The HackRF and RTL-SDR examples, running side by side on the devices of fake_soapy.cc."""

import json
import subprocess
import sys

import pytest
from isolation import own_network

RECEIVE = """
import json, time
from PyQt5 import Qt
from rtlsdr_receive import rtlsdr_receive

application = Qt.QApplication([])
window = rtlsdr_receive()
window.start()
window.show()
window.set_gain(30)
deadline = time.monotonic() + 200
while (window.monitor._shown or {}).get("frames", 0) < 200 and time.monotonic() < deadline:
    application.processEvents()
    time.sleep(0.01)
window.stop()
window.wait()
open("shown.json", "w").write(json.dumps(window.monitor._shown))
"""


def test_what_the_hackrf_sends_the_rtl_sdr_shows(companion, root, tmp_path, monkeypatch):
    build = ["c++", "-std=c++17", "-O1", "-shared", "-fPIC", root / "tests/fake_soapy.cc"]
    subprocess.run([*build, "-lSoapySDR", "-o", tmp_path / "libfake.so"], check=True)
    (tmp_path / "air.cs8").touch()
    # With its root here, SoapySDR loads no driver of a real radio.
    places = {"SOAPY_SDR_ROOT": "", "SOAPY_SDR_PLUGIN_PATH": "", "FAKE_AIR": "air.cs8"}
    for name, file in places.items():
        monkeypatch.setitem(companion.environment, name, str(tmp_path / file))
    transmit, _ = (
        companion.generate(companion.open(root / f"examples/{name}.grc"), tmp_path)
        for name in ("hackrf_transmit", "rtlsdr_receive")
    )
    (driver := tmp_path / "driver.py").write_text(RECEIVE)
    with own_network() as permitted:
        if not permitted:
            pytest.skip("SoapySDR's search for devices needs a network of its own")
        command = [sys.executable, transmit]
        with subprocess.Popen(command, env=companion.environment, stdout=subprocess.PIPE) as sender:
            try:
                companion.run(driver)
                assert sender.poll() is None  # It sends until it is told to end.
            finally:
                sender.terminate()
            assert b"bursts were sent" in sender.communicate(timeout=60)[0]
    shown = json.loads((tmp_path / "shown.json").read_text())
    assert shown["frames"] >= 200 and shown["locked"] and shown["fer_with_missed"] == 0
    assert shown["frequency_offset_hz"] == pytest.approx(-30e-6 * 915e6, abs=10)
    assert [finding["kind"] for finding in shown["findings"]] == ["tone"]
