"""`doctor` and `ota` on UHD's own N210 driver, against emulated boards.

The boards' clock waits for the host, so nothing here depends on the machine's load. A run mostly
waits for PPS edges, so all run side by side, each in its own network.
"""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from n210 import DRIVER_GAVE_UP, Lab, emulated, one_device, separate_devices

pytest.importorskip("gnuradio.uhd")

MIMO = 'clock_source = "mimo"\ntime_source = "mimo"'
LINK = "--users 4 --bits 32 --frames 60"
# At 912 MHz, the synthesizers of an SBX and a WBX leave their mixers different shifts.
UNLIKE = Lab(wbx=[2]), separate_devices(3, "912 MHz")
RUNS = {
    "doctor": (*UNLIKE, "doctor"),
    "no PPS": (Lab(no_pps=[2]), separate_devices(3), "doctor"),
    "open": (*UNLIKE, f"ota {LINK}"),
    "closed": (*UNLIKE, f"ota {LINK} --closed-loop --decoder scl"),
    "free": (
        Lab(
            no_pps=[0, 1, 2],
            unlocked=[0, 1, 2],
            ppm={0: -2, 1: 2.5, 2: -20},
            ppm_drift={1: 0.002},
            ppm_walk={1: 0.001, 2: 0.003},
            time_error={1: 0.003, 2: -0.002},
        ),
        'sync = "software"\n' + separate_devices(3),
        "ota --users 15 --slotted --modulation qpsk --frames 150",
    ),
    "faults": (
        Lab(no_pps=[2], underflow={2: 0.3}, overflow={0: 0.5}),
        one_device(3, more={2: MIMO}),
        f"ota {LINK}",
    ),
}


@pytest.fixture(scope="module")
def runs(paffma_command, tmp_path_factory):
    def run(lab, rig, words, folder, attempts=3):
        (folder / "rig.toml").write_text(rig)
        with emulated(lab) as radios:
            done = subprocess.run(
                [*paffma_command, *words.split(), "--rig", "rig.toml", "--json"],
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=600,
            )
        if done.returncode and DRIVER_GAVE_UP.search(done.stdout + done.stderr) and attempts > 1:
            return run(lab, rig, words, folder, attempts - 1)
        assert done.stdout, done.stderr
        return SimpleNamespace(
            status=done.returncode, report=json.loads(done.stdout), boards=radios.counts
        )

    with ThreadPoolExecutor(len(RUNS)) as pool:
        yield {
            name: pool.submit(run, *setting, tmp_path_factory.mktemp("n210"))
            for name, setting in RUNS.items()
        }


def test_doctor_passes_and_sends_nothing(runs):
    run = runs["doctor"].result()
    assert (run.status, run.report["ok"]) == (0, True)
    assert any("tx2 is N210r4 EMU2, A:0 (WBX" in line["text"] for line in run.report["findings"])
    assert [board["samples"] for board in run.boards] == [0, 0, 0]


def test_doctor_names_a_board_without_pps(runs):
    run = runs["no PPS"].result()
    assert run.status == 1
    assert run.report["findings"][-1]["text"].startswith("tx2: no PPS arrives")
    assert 'sync = "software"' in run.report["findings"][-1]["text"]


@pytest.mark.parametrize("loop", ["open", "closed"])
def test_unlike_daughterboards_are_clean_and_stay_switched_on(runs, loop):
    run = runs[loop].result()
    assert (run.status, run.report["frames"], run.report["bit_errors"]) == (0, 60, 0)
    assert not any(run.report["events"].values())
    assert [board["bursts"] for board in run.boards] == [0, 1, 1]


def test_boards_with_no_reference_and_no_pps_are_aligned_by_the_host(runs):
    run = runs["free"].result()
    assert (run.status, run.report["frames"], run.report["bit_errors"]) == (0, 150, 0)
    assert run.report["findings"] == []
    ppm = [radio["clock_ppm"] for radio in run.report["radios"][:2]]
    assert ppm == pytest.approx([4.5, -18], abs=0.1)
    assert [board["time_errors"] + board["underflows"] for board in run.boards] == [0, 0, 0]


def test_faults_on_a_mimo_pair_are_blamed_on_their_board_once(runs):
    run = runs["faults"].result()
    assert run.boards[2]["underflows"] == 1
    assert run.boards[2]["time_errors"] > 1
    tx1, tx2, rx = (radio["events"] for radio in run.report["radios"])
    assert (tx1["late"], tx1["underflows"]) == (0, 0)
    assert (tx2["late"], tx2["underflows"]) == (0, 1)
    assert rx["overflows"] == 1
    assert run.report["frames"] >= 50
