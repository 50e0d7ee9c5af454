import contextlib
import json
import os
import pickle
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest
from codes import any_code
from gnuradio import paffma
from hypothesis import given, settings
from hypothesis import strategies as st

SAMPLES = Path(__file__).parents[1] / "samples"
TEXT = (SAMPLES / "code-v1.json").read_text()
DENSE_TEXT = (SAMPLES / "code-v1-rows.json").read_text()


def load(tmp_path, content):
    path = tmp_path / "mon code é.json"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return paffma.Code.load(path)


def changed(text=TEXT, **changes):
    return json.dumps(json.loads(text) | changes)


def test_version_1_files_open_whole(tmp_path):
    expected = paffma.Code(2, 3, 16, [6, 7, 9, 10, 11, 12, 13, 14, 15], 3, 2.5, crc_polynomial=3)
    assert load(tmp_path, TEXT) == expected
    dense = load(tmp_path, DENSE_TEXT)
    assert (dense.users, dense.bits, dense.length, dense.pas) == (2, 2, 16, 3.0)
    assert ["".join(map(str, row)) for row in dense.parity_rows] == [
        "101101001110",
        "011011110001",
        "110010011011",
        "000111100111",
    ]


@given(any_code())
def test_saving_and_pickling_keep_everything(tmp_path, code):
    dense = paffma.Code(code.users, code.bits, code.length, pas=2, parity_rows=code.parity_rows)
    for each in (code, dense):
        each.save(tmp_path / "code.json")
        for copy in (paffma.Code.load(tmp_path / "code.json"), pickle.loads(pickle.dumps(each))):
            assert copy == each
            np.testing.assert_array_equal(copy.generator, code.generator)
    assert code != dense


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.upper(),
        changed(users=2.0, crc_polynomial=3, index_set=[15, 14, 13, 12, 11, 10, 9, 7, 6]),
    ],
)
def test_how_a_file_was_saved_changes_nothing(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (TEXT[:60], "not valid JSON at line"),
        ("[1]", "JSON object"),
        ("{}", "not a paffma-code file"),
        (b'{"\xe9": 1}', "line 1 .* UTF-8"),
        ("[" * 100_000, "nested"),
        (changed(version=3, extra=1), "newer gr-paffma"),
        (changed(user=2), "unknown key 'user'. Did you mean 'users'"),
        (changed(USERS=3), "given twice"),
        (TEXT.replace('"pas": 2.5,', ""), "'pas' is missing"),
        (changed(crc=None), "crc has no value"),
        (changed(pas="high"), "pas must be a number"),
        (changed(users=3), "need 9 element pairs"),
        (changed(index_set=[1, 1]), "twice"),
        (changed(index_set=[16]), "from 0 to 15"),
        (changed(crc_polynomial="0xB"), "leading term"),
        (changed(DENSE_TEXT, parity_rows=["b4e0", "zz00"]), "row 1 must be 4 hex digits"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_is_refused_by_name_and_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"mon code é.json: .*{message}"):
        load(tmp_path, content)


def test_a_missing_or_endless_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="No such file"):
        paffma.Code.load(tmp_path / "none.json")
    with pytest.raises(ValueError, match="larger than"):
        paffma.Code.load("/dev/zero")


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("01afx", max_size=4),
    lambda inner: (
        st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.sampled_from([TEXT, DENSE_TEXT]), st.data())
def test_a_damaged_file_loads_soundly_or_raises_value_error(tmp_path, text, data):
    key = data.draw(st.sampled_from(list(json.loads(text))))
    at = data.draw(st.integers(0, len(text) - 1))
    spliced = text[:at].encode() + data.draw(st.binary(max_size=3)) + text[at + 1 :].encode()
    for content in (changed(text, **{key: data.draw(VALUES)}), spliced):
        with contextlib.suppress(ValueError):
            code = load(tmp_path, content)
            assert code.generator.shape == (code.eps, code.length)


def test_a_full_disk_leaves_the_earlier_file(tmp_path, paffma_command):
    path = tmp_path / "code.json"
    path.write_text(TEXT)
    done = subprocess.run(
        [*paffma_command, "design", "--users", "3", "--length", "256", "--out", path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert f"Cannot write {path}" in done.stderr
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, TEXT)]
