"""What `doctor` finds of UHD's images, udev rules and socket buffers, on made-up hosts."""

import pytest
from gnuradio.paffma.radio.device import host

IMAGES = {
    "usr/share/uhd/images/usrp_b200_fw.hex": "",
    "usr/share/uhd/images/usrp_b210_fpga.bin": "",
}
RULES = {"lib/udev/rules.d/60-uhd-host.rules": 'ATTRS{idVendor}=="2500", MODE:="0666"'}
B210 = {
    f"sys/bus/usb/devices/2-1/{name}": f"{value}\n"
    for name, value in {"idVendor": 2500, "idProduct": "0020", "busnum": 2, "devnum": 14}.items()
}


def buffers(receive, send):
    return {"proc/sys/net/core/rmem_max": str(receive), "proc/sys/net/core/wmem_max": str(send)}


@pytest.fixture
def needs(tmp_path, monkeypatch):
    def of(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return list(host.needs(tmp_path))

    monkeypatch.delenv("UHD_IMAGES_DIR", raising=False)
    return of


def test_a_bare_host_gets_each_command_and_no_fault(needs, tmp_path):
    images, rules, sockets = needs(buffers(212992, 2**21))
    assert images.cure == "sudo apt install uhd-host && sudo uhd_images_downloader -t b2xx"
    assert rules.cure.startswith("sudo apt install uhd-host")
    assert sockets.cure == "sudo sysctl -w net.core.rmem_max=50000000"
    assert not (images.blocks or rules.blocks or sockets.blocks)
    assert images.cure in host.cure_for_missing(True, tmp_path)
    assert "images" not in host.cure_for_missing(False, tmp_path)


def test_a_prepared_host_needs_nothing(needs, tmp_path):
    assert [need.cure for need in needs(IMAGES | RULES | buffers(50_000_000, 2**20))] == [""] * 3
    assert host.cure_for_missing(True, tmp_path).startswith("Check its serial")


def test_what_keeps_a_plugged_radio_from_opening_is_a_fault(needs):
    images, access = needs(B210 | RULES)
    assert images.blocks and access.blocks and "dev/bus/usb/002/014" in access.text
    assert not any(need.cure for need in needs(IMAGES | {"dev/bus/usb/002/014": ""}))


def test_uhd_images_dir_hides_the_usual_folder(needs, monkeypatch, tmp_path):
    monkeypatch.setenv("UHD_IMAGES_DIR", str(tmp_path))
    assert '-i "$UHD_IMAGES_DIR"' in needs(IMAGES)[0].cure
