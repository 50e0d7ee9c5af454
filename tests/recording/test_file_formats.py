"""Every kind of file gives the samples that its own tool wrote into it."""

import json
import struct
import subprocess
import tarfile
import tracemalloc
import wave
import zipfile
import zlib

import numpy as np
import pmt
import pytest
from captures import FRAMES, capture, counts, decode, saved, stored
from gnuradio import blocks, gr
from gnuradio.paffma.recording.reader import open_recording
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile
from twins.air import noise, rx_time, tag

SAMPLES = stored(noise(1, 3000), "<f4").view(np.complex64)
DATATYPES = {"ci8": "i1", "cu8": "u1"} | {
    f"c{kind}{bits}_{order}": f"{sign}{kind}{bits // 8}"
    for kind, sizes in (("f", (32, 64)), ("i", (16, 32)), ("u", (16, 32)))
    for bits in sizes
    for order, sign in (("le", "<"), ("be", ">"))
}


def read(path, **options):
    with open_recording(path, **options) as recording:
        data = b"".join(chunk for _, chunk in recording.chunks())
        return recording.sample_format.decode(data), recording


def check(path, expected=SAMPLES, bits=16, notes=0, **options):
    samples, recording = read(path, **options)
    np.testing.assert_allclose(samples, expected, atol=3 / 2 ** min(bits, 16))
    assert len(recording.notes) == notes
    return recording


def sigmf_pair(folder, data, datatype="cf32_le", captures=(), name="x.sigmf-data", **head):
    (folder / name).write_bytes(bytes(data))
    head = {f"core:{k}": v for k, v in {"datatype": datatype, "version": "1.2.0", **head}.items()}
    captures = [{f"core:{k}": v for k, v in one.items()} for one in captures]
    meta = folder / "x.sigmf-meta"
    meta.write_text(json.dumps({"global": head, "captures": captures, "annotations": []}))
    return meta


@pytest.mark.parametrize(("datatype", "dtype"), DATATYPES.items())
def test_every_complex_sigmf_datatype(tmp_path, datatype, dtype):
    parts = stored(SAMPLES, dtype)
    check(sigmf_pair(tmp_path, parts.tobytes(), datatype), bits=8 * parts.itemsize - 1)


def test_the_sigmf_package_reads_the_same_samples_and_its_archives_open(tmp_path):
    sigmf = pytest.importorskip("sigmf")
    for datatype, dtype in DATATYPES.items():
        meta = sigmf_pair(tmp_path, stored(SAMPLES, dtype).tobytes(), datatype)
        theirs = sigmf.fromfile(str(meta))
        check(meta, theirs.read_samples(), bits=8 if datatype == "cu8" else 16)
    theirs.tofile(str(tmp_path / "packed.sigmf"), toarchive=True)
    check(tmp_path / "packed.sigmf")
    check(tmp_path / "packed")


@pytest.mark.parametrize("offset", [0, 5000])
def test_a_dataset_with_headers_a_trailer_and_channels(tmp_path, offset):
    rows = np.stack([SAMPLES * 0, SAMPLES, -SAMPLES], axis=1)
    data = b"head" + rows[:500].tobytes() + b"header" + rows[500:].tobytes() + b"end"
    captures = [
        {"sample_start": offset, "header_bytes": 4},
        {"sample_start": offset + 500, "header_bytes": 6},
        {"sample_start": offset + 10**6},
    ]
    head = dict(dataset="x.dat", trailing_bytes=3, num_channels=3, offset=offset)
    meta = sigmf_pair(tmp_path, data, captures=captures, name="x.dat", **head)
    assert check(meta, channel=1).paths == [meta, tmp_path / "x.dat"]
    check(tmp_path / "x.dat", -SAMPLES, channel=2)
    assert "--channel" in check(meta, SAMPLES * 0, notes=1).notes[0]
    with pytest.raises(ValueError, match="only channels 0 to 2"):
        read(meta, channel=3)


@pytest.mark.parametrize("packing", ["", "gz", "xz", "zip"])
def test_archives(tmp_path, packing):
    meta = sigmf_pair(tmp_path, SAMPLES.tobytes())
    path = tmp_path / f"a.sigmf.{packing}".rstrip(".")
    with (
        zipfile.ZipFile(path, "w") if packing == "zip" else tarfile.open(path, f"w:{packing}") as f
    ):
        for member in (meta.with_suffix(".sigmf-data"), meta):
            (f.write if packing == "zip" else f.add)(member, f"folder/{member.name}")
    check(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="archive"):
        read(path)


@pytest.mark.parametrize(
    ("suffix", "dtype"),
    [("cu8", "u1"), ("cs8", "i1"), ("SC16", "<i2"), ("cf64", "<f8"), ("dat", "<f4")],
)
def test_raw_files_by_suffix_or_format(tmp_path, suffix, dtype):
    check(saved(tmp_path / f"x.{suffix}", SAMPLES, dtype), bits=7)
    check(
        saved(tmp_path / "x.cf32", SAMPLES, dtype),
        bits=7,
        sample_format=suffix.replace("dat", "fc32"),
    )


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav_from_scipy(tmp_path, dtype):
    wavfile.write(tmp_path / "x.wav", 2_400_000, stored(SAMPLES, dtype).reshape(-1, 2))
    assert check(tmp_path / "x.wav", bits=7 if dtype == "u1" else 16).sample_rate == 2.4e6


@pytest.mark.parametrize("said", [4000, 4003, 11_992])
def test_a_wav_is_read_past_the_length_in_its_header_and_12_bits_are_pcm(tmp_path, said):
    path = tmp_path / "x.wav"
    wavfile.write(path, 10**6, stored(SAMPLES, "<i2").reshape(-1, 2) & ~15)
    data = path.read_bytes()
    path.write_bytes(data[:34] + struct.pack("<H4sI", 12, b"data", said) + data[44:])
    assert "past the length" in check(path, bits=11, notes=1).notes[0]


@pytest.mark.parametrize(("bits", "dtype"), [(16, "<i2"), (24, "<i4")])
def test_sdrangel_and_urh_files(tmp_path, bits, dtype):
    head = struct.pack("<IQQII", 10**6, 915 * 10**6, 1797732900000, bits, 0)
    head += struct.pack("<I", zlib.crc32(head))
    (tmp_path / "x.sdriq").write_bytes(head + stored(SAMPLES, dtype).tobytes())
    recording = check(tmp_path / "x.sdriq")
    assert (recording.sample_rate, recording.frequency) == (1e6, 915e6)
    check(saved(tmp_path / "x.complex32u", SAMPLES, "<u2"))


def test_wav_of_24_bits_with_other_chunks_and_without_a_size(tmp_path):
    path = tmp_path / "x.wav"
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 3, 10**6, 0, "NONE", ""))
        file.writeframes(stored(SAMPLES, "<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    plain = path.read_bytes()
    head, size, data = plain[:36], plain[40:44], plain[44:]
    long_size = b"ds64" + struct.pack("<IQQQI", 28, 0, len(data), 0, 0)
    for content in (
        head + b"auxi\3\0\0\0abc\0data" + size + data + b"LIST\2\0\0\0ab",
        head + b"data\0\0\0\0" + data,
        b"RF64" + head[4:12] + long_size + head[12:] + b"data\xff\xff\xff\xff" + data + b"LIST..",
    ):
        path.write_bytes(content)
        check(path)
    path.write_bytes(plain[:-600])
    assert "100 samples are missing" in check(path, SAMPLES[:-100], notes=1).notes[0]


@pytest.mark.parametrize(
    ("array", "channel"),
    [
        (SAMPLES, None),
        (SAMPLES.astype(">c16"), None),
        (SAMPLES[None], None),
        (stored(SAMPLES, "<i2").reshape(-1, 2), None),
        (np.stack([-SAMPLES, SAMPLES]), 1),
        (np.stack([-SAMPLES, SAMPLES]).T, 1),
        (np.stack([-SAMPLES, SAMPLES], axis=1), 1),
    ],
)
def test_numpy_arrays(tmp_path, array, channel):
    np.save(tmp_path / "x.npy", array)
    check(tmp_path / "x.npy", channel=channel)


def file_meta(path, samples, detached=False, segment=700):
    tags = [rx_time(0, 5, 0.5), tag(1000, "rx_freq", pmt.from_double(915e6))]
    sink = blocks.file_meta_sink(
        8, str(path), 2e6, 1, blocks.GR_FILE_FLOAT, True, segment, pmt.make_dict(), detached
    )
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(samples, tags=tags), sink)
    graph.run()
    sink.close()
    return path


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_gives_what_gnu_radios_own_source_gives(tmp_path, detached):
    path = file_meta(tmp_path / "x.dat", SAMPLES, detached)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.file_meta_source(str(path), False, detached), sink)
    graph.run()
    assert len(sink.data()) == len(SAMPLES)
    assert check(path, np.array(sink.data())).sample_rate == 2e6


def test_file_meta_of_a_killed_sink(tmp_path):
    path = file_meta(tmp_path / "x.dat", SAMPLES[:900], segment=10**6)
    path.write_bytes(path.read_bytes().replace(struct.pack(">Q", 7200), bytes(8), 1))
    check(path, SAMPLES[:900])


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("x.wav", lambda path: wavfile.write(path, 48000, np.ones(99, "<i2")), "1 channel,"),
        ("x.npy", lambda path: np.save(path, np.ones(99)), "Save complex samples"),
        ("x.npy", lambda path: np.save(path, np.array([{}])), "Save complex samples"),
        ("x.wav", SAMPLES.tofile, "give --format"),
        ("x.sigmf-data", SAMPLES.tofile, "x.sigmf-meta, is missing"),
        ("x.json", lambda path: path.write_text('{\n "format": "paffma-code"}'), "is text"),
        ("x.csv", lambda path: np.savetxt(path, np.ones((99, 2)), "%.5f", ","), "is text"),
        ("x.txt", lambda path: path.write_text("0.5\t1\r\n" * 99, "utf-16"), "is text"),
        ("x.mat", lambda path: savemat(path, {"rx": SAMPLES}), "is a MATLAB file"),
        ("x.cf32", lambda path: path.touch(), "empty"),
        ("x.cf32", lambda path: path.mkdir(), "folder"),
        ("x.cf32", lambda path: None, "Cannot read"),
        ("x.sigmf-meta", lambda path: sigmf_pair(path.parent, b"ab", "ri16_le"), "is real"),
    ],
)
def test_what_holds_no_iq_samples_is_named(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / name)


@settings(max_examples=120)
@given(
    kind=st.integers(0, 2), place=st.integers(0, 170), byte=st.integers(0, 255), cut=st.booleans()
)
def test_fuzz_a_damaged_header_is_read_or_refused_in_words(tmp_path, kind, place, byte, cut):
    path = tmp_path / ("x.wav", "x.npy", "x.dat")[kind]
    if kind == 0:
        wavfile.write(path, 10**6, stored(SAMPLES, "<i2").reshape(-1, 2))
    else:
        (np.save, file_meta)[kind - 1](path, SAMPLES)
    data = path.read_bytes()
    path.write_bytes(data[:place] + (b"" if cut else bytes([byte]) + data[place + 1 :]))
    try:
        assert 2 * len(read(path)[0]) <= len(data)
    except ValueError as error:
        assert str(path) in str(error)


def test_standard_input(paffma_command, tmp_path):
    wavfile.write(tmp_path / "x.wav", 10**6, stored(capture(), "<i2").reshape(-1, 2))
    words = [*paffma_command, "decode", "-", "--users", "5", "--json"]
    done = subprocess.run(words, input=(tmp_path / "x.wav").read_bytes(), capture_output=True)
    assert counts(json.loads(done.stdout)) == (FRAMES, 0, 0)


def test_memory_does_not_grow_with_the_file(tmp_path):
    path = saved(tmp_path / "x.cf64", np.tile(capture(), 25), "<f8")
    decode(saved(tmp_path / "short.cf64", capture(), "<f8"))
    tracemalloc.start()
    assert decode(path)["frames"] == 25 * FRAMES
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6 < path.stat().st_size / 3
