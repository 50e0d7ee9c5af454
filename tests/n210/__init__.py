"""N210s on loopback addresses, which UHD's own driver opens as ``type=usrp2``.

    with emulated(Lab(boards=3, wbx=[2], underflow={1: 0.3})) as radios:
        rig.write_text(separate_devices(3))
        cli("ota", "--rig", rig)
    radios.counts[1]["underflows"]

The packets follow UHD's host code, and the behaviour its Verilog. No real N210 has confirmed it.
Gains and filters are not emulated. Outside pytest, with tests/ on PYTHONPATH:

    python -m n210 '{"boards": 3}' paffma doctor --rig RIG
"""

from .lab import Lab, address
from .launch import DRIVER_GAVE_UP, emulated, one_device, separate_devices

__all__ = ["DRIVER_GAVE_UP", "Lab", "address", "emulated", "one_device", "separate_devices"]
