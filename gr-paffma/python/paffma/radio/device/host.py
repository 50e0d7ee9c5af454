# SPDX-License-Identifier: GPL-3.0-or-later
"""What UHD needs of the host before a real USRP opens. It searches for no radio."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_TOOLS = "sudo apt install uhd-host"
_B2XX_IDS = {
    *(("2500", product) for product in ("0020", "0021", "0022")),
    *(("3923", product) for product in ("7813", "7814")),
}
_B2XX_IMAGES = (
    "usrp_b200_fw.hex",
    *(f"usrp_{model}_fpga.bin" for model in ("b200", "b210", "b200mini", "b205mini")),
)
_RULE_FOLDERS = ("etc", "run", "lib", "usr/lib", "usr/local/lib")
_SOCKET_BUFFERS = {"rmem_max": 50_000_000, "wmem_max": 1_048_576}  # what the N2x0 driver asks for


class Need(NamedTuple):
    """One thing about the host. It is met if there is no `cure`, and `blocks` if it keeps a radio
    that is plugged in from opening."""

    text: str
    cure: str = ""
    blocks: bool = False


def needs(root: Path = Path("/")) -> Iterator[Need]:
    """Those of USB radios, then those of networked ones. `root` is that of the file system."""
    yield from _usb_needs(root)
    yield from _socket_buffers(root)


def cure_for_missing(usb: bool, root: Path = Path("/")) -> str:
    """What to do about a device that UHD does not find."""
    unmet = [need for need in _usb_needs(root) if need.cure] if usb else []
    check = "its serial, its USB cable" if usb else "its address, its network cable"
    return " ".join(
        [
            *(f"{need.text} Cure: {need.cure}." for need in unmet),
            f"{'Then check' if unmet else 'Check'} {check} and its power, and that no other "
            "program has it open. `uhd_find_devices`, of the package uhd-host, lists the radios.",
        ]
    )


def _usb_needs(root: Path) -> list[Need]:
    plugged = _plugged_b2xx(root)
    return [_images(root, bool(plugged)), _usb_access(root, plugged)]


def _plugged_b2xx(root: Path) -> list[Path]:
    """The device node of each."""
    nodes = []
    for device in sorted(root.glob("sys/bus/usb/devices/*")):
        with suppress(OSError, ValueError):
            vendor, product, bus, number = (
                (device / name).read_text().strip()
                for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
            if (vendor, product) in _B2XX_IDS:
                nodes.append(root / f"dev/bus/usb/{int(bus):03}/{int(number):03}")
    return nodes


def _images(root: Path, plugged: bool) -> Need:
    # UHD takes the first of these folders that exists, and looks in no other.
    chosen = filter(None, os.environ.get("UHD_IMAGES_DIR", "").split(os.pathsep))
    folders = [path for path in map(Path, chosen) if path.is_dir()][:1]
    where = f" in UHD_IMAGES_DIR, {folders[0]}" if folders else ""
    command = "uhd_images_downloader -t b2xx"
    command = f'{command} -i "$UHD_IMAGES_DIR"' if folders else f"sudo {command}"
    for prefix in () if folders else ("usr", "usr/local"):
        folders += root.glob(f"{prefix}/share/uhd/**/images")  # some add UHD's version
    for folder in folders:
        firmware, *fpga = ((folder / name).is_file() for name in _B2XX_IMAGES)
        if firmware and any(fpga):
            return Need(f"The B2xx's firmware and FPGA images are in {folder}.")
    return Need(
        f"The B2xx's firmware and FPGA images are missing{where}, so UHD cannot find a B2xx.",
        f"{_TOOLS} && {command}",
        blocks=plugged,
    )


def _usb_access(root: Path, plugged: list[Path]) -> Need:
    cure = f"{_TOOLS}, for its udev rules, then plug the radio in again"
    if denied := [node for node in plugged if not os.access(node, os.R_OK | os.W_OK)]:
        return Need(f"This user may not open the B2xx at {denied[0]}.", cure, blocks=True)
    if plugged:
        return Need(f"This user may open every B2xx that is plugged in: {len(plugged)}.")
    for folder in _RULE_FOLDERS:
        for file in sorted(root.glob(f"{folder}/udev/rules.d/*.rules")):
            with suppress(OSError):
                if b'{idVendor}=="2500"' in file.read_bytes():
                    return Need(f"The udev rules for a B2xx are in {file}.")
    return Need("The udev rules are missing, so only root could open a B2xx.", cure)


def _socket_buffers(root: Path) -> Iterator[Need]:
    folder = root / "proc/sys/net/core"
    try:
        limits = {name: int((folder / name).read_text()) for name in _SOCKET_BUFFERS}
    except (OSError, ValueError):  # a network namespace hides them
        return
    low = [f"net.core.{n}={least}" for n, least in _SOCKET_BUFFERS.items() if limits[n] < least]
    if low:
        text = "The socket buffers are too small for a networked USRP, which would lose samples."
        yield Need(text, f"sudo sysctl -w {' '.join(low)}")
    else:
        yield Need("The socket buffers are large enough for a networked USRP.")
