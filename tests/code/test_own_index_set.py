"""A code on an index set of one's own, and its power ratio."""

import json

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.code.power import ratio_advice

LOAD = 8, 24, 256


def test_design_chooses_the_ratio_for_a_given_index_set():
    designed = paffma.design(*LOAD)
    assert paffma.design(*LOAD, index_set=np.array(designed.index_set[::-1])) == designed
    own = paffma.design(*LOAD, index_set=range(50, 256), crc=4, decoder="scl")
    assert (own.index_set, own.eps) == (tuple(range(50, 256)), 202)
    assert own.pas == paffma.design(*LOAD, eps=202, crc=4, decoder="scl").pas
    assert paffma.design(*LOAD, index_set=range(50, 256), pas=7).pas == 7
    for option, cause in ({"slotted": True}, "no index set"), ({"eps": 200}, "198 element pairs"):
        with pytest.raises(ValueError, match=cause):
            paffma.design(*LOAD, index_set=range(50, 256), **option)
    with pytest.raises(ValueError, match=r"has 199 rows, but .* need 200"):
        paffma.design(*LOAD, index_set=range(57, 256))


@pytest.mark.parametrize("form", ["{}", "[{}]", "# rows\n{}\n"])
@pytest.mark.parametrize("gap", [", ", "\r\n"])
def test_index_set_files_are_read_as_people_write_them(tmp_path, form, gap):
    from gnuradio.paffma.cli.design import _read_index_set

    path = tmp_path / "rows.txt"
    path.write_text(form.format(gap.join(["3", "5.0", "1.2e+01"])), "utf-16")
    assert _read_index_set(path) == [3, 5, 12]
    path.write_text("3\n5.5")
    with pytest.raises(ValueError, match=r"line 2: '5\.5' is not a row number"):
        _read_index_set(path)
    path.write_text("3,#N/A,5")
    with pytest.raises(ValueError, match="'#N/A' is not a row number"):
        _read_index_set(path)


def test_a_poor_ratio_is_pointed_out_and_really_costs_errors(cli, tmp_path):
    designed = paffma.design(*LOAD)
    np.savetxt(tmp_path / "rows.txt", designed.index_set)
    words = "--users", 8, "--bits", 24, "--length", 256, "--index-set", "rows.txt", "--json"
    assert json.loads(cli("design", *words).stdout)["pas"] == designed.pas
    assert "has not seen yours" in cli("design", *words[:-1]).stdout

    poor = paffma.Code(*LOAD, designed.index_set)
    poor.save(tmp_path / "poor.json")
    warning = cli("ber", "--code", "poor.json", "--ebn0", 8, "--frames", 1).stderr
    assert "power ratio is 1," in warning and f"Set pas to {designed.pas:g}" in warning
    with pytest.warns(UserWarning, match="power ratio is 1,"):
        bad = paffma.simulate(poor, 5, frames=300, list_size=256, workers=1)
    good = paffma.simulate(designed, 5, frames=300, list_size=256, workers=1)
    assert bad.to_dict()["points"][0]["ber"] > 5 * good.to_dict()["points"][0]["ber"]


@pytest.mark.parametrize(
    "options", [{}, {"decoder": "scl"}, {"decoder": "bmd"}, {"optimize": True}, {"slotted": True}]
)
def test_only_a_ratio_far_from_the_designed_one_draws_advice(options):
    decoder = options.get("decoder", "joint")
    assert ratio_advice(paffma.design(3, 32, 256, **options), decoder) is None
    assert "costs" in ratio_advice(paffma.design(3, 32, 256, pas=0.05, **options), decoder)


def test_n0_takes_arrays():
    code = paffma.design(*LOAD)
    levels = np.array([[0, 10], [-3, np.inf]])
    np.testing.assert_allclose(code.n0(levels), 256 / 24 / 10 ** (levels / 10))
    assert type(code.n0(np.float32(3))) is float and code.n0([]).shape == (0,)
    for bad in "6", None, 1j, [1, np.nan]:
        with pytest.raises((TypeError, ValueError), match=r"^ebn0_db must"):
            code.n0(bad)
