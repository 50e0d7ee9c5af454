"""No public call answers a wrong argument with pybind11's list of C++ signatures."""

import inspect

import numpy as np
import pytest
from gnuradio import paffma
from streams import small_code

JUNK = ["x", None, 1j, -(2**70), 0.5, [None], {"a": 1}]
ARRAY_FUNCTIONS = ["Code", "design", "transmit", "c2f_llr", "decode", "top_l"]
BLOCKS = """payload_source pdu_source ep_encoder f2c_mapper power_adjust transmitter gmac
c2f_llr_block scl_mud bmd_mud joint_mud receiver error_counter BurstFormat burst_framer
burst_synchronizer burst_receiver""".split()  # noqa: SIM905


def right_arguments(name):
    code = small_code()
    known = dict(code=code, ebn0_db=5, y=np.zeros(128), n0=1, costs=[1, 2], list_size=2)
    known |= dict(bits=np.zeros((3, 16), int), format=paffma.BurstFormat(code))
    if name in ("Code", "design"):
        return dict(users=3, bits=16, length=128, index_set=code.index_set)
    parameters = inspect.signature(getattr(paffma, name)).parameters.values()
    needed = (p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD)
    return {p.name: known.get(p.name, known["format"]) for p in needed}


def complaint(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except (TypeError, ValueError) as error:
        return str(error)
    return ""


@pytest.mark.parametrize("name", ARRAY_FUNCTIONS + BLOCKS)
def test_constructors_and_functions(name):
    function, right = getattr(paffma, name), right_arguments(name)
    assert complaint(function, **right) == ""
    for parameter in inspect.signature(function).parameters:
        for junk in JUNK:
            assert "incompatible" not in complaint(function, **right | {parameter: junk}), parameter


@pytest.mark.parametrize("name", ["Code", *BLOCKS])
def test_methods(name):
    thing = getattr(paffma, name)(**right_arguments(name))
    ours = [base for base in type(thing).__mro__ if "paffma" in base.__module__]
    names = {key for base in ours for key in vars(base) if key[0] != "_"} - {"save", "load"}
    for method in filter(inspect.ismethod, (getattr(thing, key) for key in names)):
        for junk in JUNK:
            assert "incompatible" not in complaint(method, junk), method


def test_a_wrong_call_says_what_the_method_takes():
    mud = paffma.joint_mud(small_code())
    assert (
        complaint(mud.counts, 1, x=2)
        == "counts(1, x=2) is not a valid call: counts takes no arguments."
    )
    assert complaint(mud.set_n0, "6").startswith(
        "set_n0('6') is not a valid call: set_n0 takes n0: "
    )
    assert "noise power" in complaint(mud.set_n0, -1) and complaint(mud.set_n0, 2) == ""
    assert "no tag covers" in mud.set_n0.__doc__
