"""Other tools' captures: their rates, tuning and seams, and the cause where they give nothing."""

import json
import re
import zlib

import numpy as np
import pytest
from captures import FRAMES, capture, counts, decode, kinds, resampled, saved, shifted, stored
from twins.air import Channel, burst_format, noise

PERIOD = burst_format(5).period
WHOLE = (FRAMES, 0, 0)


def described(path, samples, captures=(), annotations=(), rate=1e6):
    saved(path.with_suffix(".sigmf-data"), samples)
    head = {"core:datatype": "cf32_le", "core:sample_rate": rate}
    path.write_text(json.dumps({"global": head, "captures": captures, "annotations": annotations}))
    return path


def widened(samples, ratio):
    """At a higher rate, with as much noise in the new part of the band as at 6.5 dB in the old."""
    wide = resampled(samples, ratio)
    extra = np.fft.fft(noise(ratio * burst_format(5).noise_power(6.5) / 16, len(wide), seed=9))
    return wide + np.fft.ifft(extra * (abs(np.fft.fftfreq(len(wide))) > 0.5 / ratio))


@pytest.mark.parametrize("skipped", [0, 6.5])
def test_a_capture_decodes_from_wherever_it_begins(tmp_path, skipped):
    report = decode(saved(tmp_path / "x", capture()[int(skipped * PERIOD) :]))
    assert counts(report) == (int(FRAMES - skipped), 0, 0)
    assert report["diagnosis"] == [] and report["frequency_offset_hz"] is None
    assert 0 == report["ber_interval"][0] < report["ber_interval"][1] < 0.2


def test_frames_are_chosen_by_their_payloads_numbers(tmp_path):
    path = saved(tmp_path / "x", capture()[3 * PERIOD :])
    assert counts(decode(path, "--first-frame", 25)) == (5, 0, 0)
    assert counts(decode(path, "--first-frame", 10, "--frames", 9)) == (9, 0, 0)


@pytest.mark.parametrize("ratio", [0.8, 1.0003, 2.048, 9.7])
def test_any_sample_rate_is_resampled_at_no_cost(tmp_path, ratio):
    plain = decode(saved(tmp_path / "x", capture()))
    samples = resampled(capture(), ratio)
    rate = 1e6 * len(samples) / len(capture())
    if ratio > 2:  # a neighbour that would be aliased on to the signal
        samples = samples + shifted(np.full(len(samples), 20 * capture().std()), 0.9e6 / rate)
    report = decode(saved(tmp_path / "x", samples), "--sample-rate", rate, "--symbol-rate", "500k")
    assert counts(report) == WHOLE and report["diagnosis"] == []
    assert report["measured_ebn0_db"] == pytest.approx(plain["measured_ebn0_db"], abs=0.1)
    assert report["frequency_offset_hz"] == pytest.approx(50, abs=15)


def test_a_quarter_of_the_symbol_rate_is_found_in_eight_bits_beside_dc(tmp_path):
    samples = shifted(resampled(capture(), 2.4), -120e3 / 2.4e6) + 3 * capture().std()
    report = decode(
        saved(tmp_path / "x.cu8", samples, "u1"), "--sample-rate=2.4M", "--symbol-rate=500k"
    )
    assert counts(report) == WHOLE
    assert report["frequency_offset_hz"] == pytest.approx(-119_950, abs=30)


def test_tuning_is_taken_from_the_metadata(tmp_path):
    wide, path = resampled(capture(), 4), tmp_path / "x.sigmf-meta"
    cut, rate = 4 * 10 * PERIOD, ("--symbol-rate", "500k")
    retuned = np.concatenate([shifted(wide, 0.25)[:cut], shifted(wide, -0.125)[cut:]])
    captures = [
        {"core:sample_start": 0, "core:frequency": 914e6},
        {"core:sample_start": cut, "core:frequency": 915.5e6},
    ]
    described(path, retuned, captures, rate=4e6)
    assert counts(decode(path, *rate, "--frequency", "915M")) == WHOLE
    assert counts(decode(path, *rate, "--offset", "1M")) == WHOLE
    band = {"core:freq_lower_edge": 914.625e6, "core:freq_upper_edge": 915.375e6}
    described(path, retuned, captures, [{"core:sample_start": 0, **band}], rate=4e6)
    assert counts(decode(path, *rate)) == WHOLE


@pytest.mark.parametrize("ratio", [1, 1.5])
def test_global_index_tells_what_was_lost(tmp_path, ratio):
    cut, lost = round(10.5 * PERIOD * ratio), round(3.2 * PERIOD * ratio)
    samples = np.delete(resampled(capture(), ratio), range(cut, cut + lost))
    captures = [
        {"core:sample_start": 0, "core:global_index": 7000},
        {"core:sample_start": cut, "core:global_index": 7000 + cut + lost},
    ]
    path = described(tmp_path / "x.sigmf-meta", samples, captures, rate=1e6 * ratio)
    report = decode(path, "--symbol-rate", "500k")
    assert counts(report) == (FRAMES - 4, 4, 0)
    assert (report["events"]["overflows"], report["slips"]) == (1, 0)


def test_lost_samples_and_a_loop_cost_only_the_frames_at_the_seam(tmp_path):
    lost = np.delete(capture(), range(int(10.5 * PERIOD), int(13.7 * PERIOD)))
    report = decode(saved(tmp_path / "x", lost))
    assert counts(report) == (FRAMES - 4, 4, 0)
    assert kinds(report) == ["discontinuity", "slip"]
    report = decode(saved(tmp_path / "x", np.tile(capture()[: 10 * PERIOD], 3)))
    assert counts(report) == WHOLE and "loop" in " ".join(report["diagnosis"])
    cut = np.delete(np.tile(capture()[: 10 * PERIOD], 2), range(int(8.5 * PERIOD), 11 * PERIOD))
    assert "more may have been missed" in decode(saved(tmp_path / "x", cut))["diagnosis"][0]


@pytest.mark.parametrize(
    ("dtype", "change", "cause"),
    [
        ("u1", lambda x: x, "Use --format cu8"),
        ("<i2", lambda x: x, "Use --format ci16"),
        ("<u2", lambda x: x, "samples are cu16, not cf32. Use --format cu16"),
        (">i2", lambda x: x, "Use --format ci16_be"),
        ("<f4", lambda x: resampled(x, 1.02) + 3 * x.std(), " 2.04 .*--symbol-rate 490196"),
        ("<f4", lambda x: resampled(x, 1.004), " 2.008 samples per symbol"),
        ("<f4", lambda x: resampled(x, 0.8), "Use --symbol-rate 625000"),
        ("<f4", lambda x: resampled(np.tile(x[: 6 * PERIOD + 90], 5), 2), "--symbol-rate 250000"),
        ("<f4", lambda x: shifted(x, 0.3), "lie about 3[01]0 kHz"),
        ("i1", lambda x: shifted(widened(x, 2.4), 0.2).conj(), "cs8.* 4.8.*mirrored.*--offset"),
    ],
)
def test_a_misread_file_is_told_the_options_that_mend_it(tmp_path, dtype, change, cause):
    path = saved(tmp_path / "x.bin", change(capture(6.5)), dtype)
    with pytest.raises(ValueError, match=cause) as caught:
        decode(path, "--sample-rate", "1M")
    assert "seed" not in str(caught.value)
    cures = re.findall(r"Use (--[-\w. ]+?)[.,](?: |$)", str(caught.value))
    report = decode(path, "--sample-rate", "1M", *" ".join(cures).split())
    assert report["frames"] - report["frame_errors"] >= FRAMES - 3 - report["seams"]


@pytest.mark.parametrize(
    ("change", "words", "error", "cause"),
    [
        (lambda x: x, ["--seed", 1], ValueError, "another --seed"),
        (lambda x: x, ["--users", 15], ValueError, r"repeats every 1,3\d\d"),
        (lambda x: x[:2000], [], ValueError, "cut short"),
        (lambda x: noise(1, 100_000) + 5, [], RuntimeError, "Nothing in it repeats.*tone"),
        (lambda x: x, ["--symbol-rate", "500k"], ValueError, "Give --sample-rate"),
        (lambda x: x, ["--symbol-rate", "500k", "--sample-rate", 2], ValueError, "like 2.4M"),
        (lambda x: x, ["--frequency", "915M"], ValueError, "give --offset"),
        (lambda x: x, ["--offset", "1M", "--sample-rate", "1M"], ValueError, "outside"),
    ],
)
def test_other_causes_are_named(tmp_path, change, words, error, cause):
    with pytest.raises(error, match=cause):
        decode(saved(tmp_path / "x", change(capture())), *words)


def test_a_capture_in_an_unknown_form_is_not_blamed_on_the_radios(tmp_path):
    (tmp_path / "x").write_bytes(zlib.compress(stored(capture(), "<i2")))
    with pytest.raises(RuntimeError, match="either its format is unknown") as caught:
        decode(tmp_path / "x")
    assert "transmitters" not in str(caught.value)
    np.concatenate([capture().real, capture().imag]).tofile(tmp_path / "x")
    with pytest.raises(ValueError, match="all I before all Q"):
        decode(tmp_path / "x")


def test_a_weak_signal_another_code_and_clipping_are_not_taken_for_a_misreading(tmp_path):
    path = tmp_path / "x"
    assert "weak" in decode(saved(path, capture(2)))["diagnosis"][0]
    assert "--code" in decode(saved(path, capture()), "--pas", 0.3)["diagnosis"][-1]
    assert "every 1,308.0 symbols" in decode(path, "--guard", 100)["diagnosis"][0]
    parts = resampled(capture(), 2).view(np.float32)
    np.round(parts * 50 / parts.std()).clip(-128, 127).astype("i1").tofile(path)
    report = decode(path, "--format", "cs8", "--samples-per-symbol", 4)
    assert "Lower the receive gain" in report["diagnosis"][0]


def test_transmitters_that_add_up_only_every_third_period_are_not_refused(tmp_path):
    """Their CFOs are a third of a turn per period apart, so one period shows no repetition."""
    offsets = np.array([-1, 0, 1, 2]) * burst_format(5).samples_per_symbol / PERIOD / 3
    air = Channel(gains=(0.7, 1, 1, 0.1), offsets=tuple(offsets))
    report = decode(saved(tmp_path / "x", air(burst_format(5), 60, 0.5)))
    assert "weak_signal" in kinds(report) and "wrong_period" not in kinds(report)
    path = saved(tmp_path / "x", resampled(air(burst_format(5), 60, 30), 1.5))
    with pytest.raises(ValueError, match="3 samples per symbol"):
        decode(path, "--sample-rate", "1M")
