# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma generate`: bursts in a file, for any radio to play."""

import math
import shlex
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support import files
from ..support.units import hertz
from . import options, output
from .burst_options import BURST, Hertz, burst_options, rate

if TYPE_CHECKING:
    from ..link.burst import BurstFormat
    from ..recording.formats import SampleFormat

SYMBOL_RATE = 500e3
HACKRF_RATES = (2e6, 20e6)
RTL_SDR_RATE = 2_048_000
CAPTURE_SECONDS = 5
UHD_TYPES = {"ci16": "short", "cf32": "float", "cf64": "double"}
# UHD installs its example programs off PATH. The first place is Debian's.
UHD_EXAMPLES = ("/usr/libexec/uhd/examples", "/usr/lib/uhd/examples", "/usr/local/lib/uhd/examples")


@click.command()
@click.argument("file", type=options.FILE)
@click.option(
    "--format",
    "type_name",
    metavar="TYPE",
    help="Sample format: cs8 for a HackRF; ci16 or cf32 for a USRP or a File Source.  "
    "[default: from the suffix, else cf32]",
)
@click.option(
    "--radios",
    type=options.Count(1),
    default=1,
    help="Split the users among this many files, one for each radio.",
)
@rate(
    "--sample-rate",
    "Sample rate of the file.  [default: twice the symbol rate; for cs8, at least 2M]",
)
@rate(
    "--symbol-rate",
    "Symbol rate. It must give a whole number of samples per symbol, from 2 to 32.  "
    "[default: about 500k]",
)
@click.option(
    "--frequency",
    type=Hertz(1),
    default="915M",
    metavar="HZ",
    help="Centre frequency, used in the printed commands and the SigMF metadata.",
)
@burst_options
@options.code_options
@options.seed
@options.frames(1000, "Number of frames in the file.")
@options.as_json
def command(
    file: Path, type_name: str | None, radios: int, frames: int, as_json: bool, **settings: Any
) -> None:
    """Write bursts to a file that any radio can play in a loop.

    FILE holds the sum of all users, as raw samples or, if it is named .sigmf-meta, as SigMF.
    The commands to transmit it, record it and decode the recording are printed.
    """
    from ..link.burst import BurstFormat
    from ..recording.formats import SampleFormat

    sample_format = SampleFormat.named(type_name) if type_name else SampleFormat.of_suffix(file)
    sample_rate, step = _rates(settings["sample_rate"], settings["symbol_rate"], sample_format)
    link_words = _link_words(settings, sample_rate / step)
    inputs = [settings["code_file"]] if settings["code_file"] else []
    code = options.chosen_code(settings)
    if radios > code.users:
        raise ValueError(f"--radios {radios} is more than the {code.users} users. Use fewer.")
    shares = [
        range(math.ceil(code.users * r / radios), math.ceil(code.users * (r + 1) / radios))
        for r in range(radios)
    ]
    burst_format = BurstFormat(
        code, step, users_per_radio=len(shares[0]), **{name: settings[name] for name in BURST}
    )
    paths = _write(
        _names(file, radios),
        shares,
        sample_format,
        burst_format,
        sample_rate,
        frames,
        settings,
        inputs,
    )
    samples = frames * burst_format.period
    document = {
        "files": [
            {
                "path": str(path),
                "users": list(users),
                "play": _play(path, sample_format, sample_rate, settings["frequency"]),
            }
            for path, users in zip(paths, shares, strict=True)
        ],
        "sample_format": str(sample_format),
        "sample_rate": sample_rate,
        "symbol_rate": sample_rate / step,
        "frames": frames,
        "samples": samples,
        "bytes": samples * sample_format.size,
        **_receive(sample_rate / step, settings["frequency"], link_words),
    }
    if as_json:
        output.report(document, as_json=True)
    else:
        click.echo("\n".join(_readable(document)))  # unwrapped, so that commands can be copied


def _rates(
    sample_rate: float | None, symbol_rate: float | None, sample_format: "SampleFormat"
) -> tuple[float, int]:
    """The sample rate, and the samples per symbol."""
    from ..link.burst import STEPS

    def nearest(step: float) -> int:
        return min(max(round(step), STEPS[0]), STEPS[-1])

    wanted = symbol_rate or SYMBOL_RATE
    if sample_rate is None:
        step = nearest(math.ceil(HACKRF_RATES[0] / wanted) if str(sample_format) == "cs8" else 0)
        return step * wanted, step
    step = nearest(sample_rate / wanted)
    if symbol_rate and not math.isclose(sample_rate, step * symbol_rate, rel_tol=1e-6):
        raise ValueError(
            f"{hertz(sample_rate)} gives {sample_rate / symbol_rate:g} samples per symbol, and a "
            f"file that loops needs a whole number from {STEPS[0]} to {STEPS[-1]}. Use "
            f"--symbol-rate {sample_rate / step:.10g}, or --sample-rate {step * symbol_rate:.10g}."
        )
    return sample_rate, step


def _names(file: Path, radios: int) -> list[Path]:
    if str(file) == "-" or file.suffix.lower() in (".wav", ".npy", ".json"):
        raise ValueError(
            f"Cannot write {file}: the samples go into a raw file, such as bursts.cf32 or "
            "bursts.cs8, or into SigMF, such as bursts.sigmf-meta."
        )
    file = file.expanduser()
    if file.is_dir():
        raise ValueError(f"{file} is a folder. Name a file, as in {file / 'bursts.cf32'}.")
    if radios == 1:
        return [file]
    return [file.with_stem(f"{file.stem}-tx{radio + 1}") for radio in range(radios)]


def _write(
    names: list[Path],
    shares: list[range],
    sample_format: "SampleFormat",
    burst_format: "BurstFormat",
    sample_rate: float,
    frames: int,
    settings: dict[str, Any],
    inputs: list[Path],
) -> list[Path]:
    """Checks every file, and then writes them. Returns the paths of the sample files."""
    from ..recording.generator import write_bursts
    from ..recording.metadata import ARCHIVE, DATA, META, describe, tuned_to
    from ..recording.recording import Transmission
    from ..recording.writer import new_sigmf, write_metadata

    sigmf = names[0].suffix.lower() in (META, DATA, ARCHIVE)
    pairs = [new_sigmf(name) if sigmf else (None, name) for name in names]
    paths = [data for _, data in pairs]
    for index, path in enumerate(paths):
        files.check_output(path, files.RECORDING if sigmf else None, inputs + paths[:index])
    samples = frames * burst_format.period
    size = len(paths) * samples * sample_format.size
    on_disk = paths[0].is_file() or not paths[0].exists()
    if on_disk and size > (free := shutil.disk_usage(paths[0].resolve().parent).free):
        raise ValueError(
            f"{frames:,} frames take {size / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB are free. "
            "Use fewer --frames: the file is played in a loop."
        )

    seed = settings["seed"]
    link = Transmission(burst_format, (0, 0.0), seed, decoder=settings["decoder"])
    captures = [{"core:sample_start": 0, **tuned_to(settings["frequency"])}]
    for (meta, data), users in zip(pairs, shares, strict=True):
        write_bursts(data, sample_format, burst_format, users, frames, seed)
        if meta is not None:
            write_metadata(meta, describe(sample_format, sample_rate, link, captures, samples))
    return paths


def _link_words(settings: dict[str, Any], symbol_rate: float) -> list[str]:
    """The options with which `paffma decode` expects what is generated."""
    words = ["--symbol-rate", f"{symbol_rate:.12g}"]
    for name in filter(
        options.given, [*options.CODE_OPTIONS, "code_file", "decoder", *BURST, "seed"]
    ):
        words.append("--" + name.removesuffix("_file"))
        if settings[name] is not True:
            words.append(str(settings[name]))
    return words


def _uhd_example(name: str) -> str:
    """The command that starts one of UHD's programs, or will once Debian's are installed."""
    if shutil.which(name):
        return name
    return shutil.which(name, path=":".join(UHD_EXAMPLES)) or f"{UHD_EXAMPLES[0]}/{name}"


def _play(
    path: Path, sample_format: "SampleFormat", sample_rate: float, frequency: float
) -> str | None:
    """The command that plays a file in a loop, at the lowest gain, if a usual tool can."""
    name, carrier, rate = shlex.quote(str(path)), f"{frequency:.0f}", f"{sample_rate:.12g}"
    if str(sample_format) == "cs8" and HACKRF_RATES[0] <= sample_rate <= HACKRF_RATES[1]:
        return f"hackrf_transfer -t {name} -f {carrier} -s {sample_rate:.0f} -x 0 -R"
    if kind := UHD_TYPES.get(str(sample_format)):
        return (
            f"{_uhd_example('tx_samples_from_file')} --file {name} --type {kind} --rate {rate} "
            f"--freq {carrier} --gain 0 --repeat"
        )
    return None


def _receive(symbol_rate: float, frequency: float, link_words: list[str]) -> dict[str, str]:
    """The commands that record, with an RTL-SDR if it is fast enough, and decode."""
    if 2 * symbol_rate <= RTL_SDR_RATE:
        name, rate = "capture.cu8", RTL_SDR_RATE
        record = f"rtl_sdr -f {frequency:.0f} -s {rate} -g 20 -n {CAPTURE_SECONDS * rate} {name}"
    else:
        name, rate = "capture.ci16", math.ceil(2 * symbol_rate)
        record = (
            f"{_uhd_example('rx_samples_to_file')} --file {name} --type short --rate {rate} "
            f"--freq {frequency:.0f} --gain 20 --duration {CAPTURE_SECONDS}"
        )
    decode = ["paffma", "decode", name, "--sample-rate", str(rate), *link_words]
    return {"record": record, "decode": shlex.join(decode)}


def _readable(document: dict[str, Any]) -> list[str]:
    entries, rate = document["files"], document["sample_rate"]
    lines = [
        f"Wrote {entry['path']}: users {entry['users'][0]} to {entry['users'][-1]}, "
        f"{document['frames']:,} frames in {document['samples'] / rate:.3g} s, "
        f"{document['sample_format']} at {hertz(rate)}, {document['bytes'] / 1e6:,.1f} MB."
        for entry in entries
    ]
    if len(entries) > 1:
        lines.append(
            "The radios must share a clock, and start their files within a symbol of each other. "
            "The tools below cannot do that: use them to try each radio alone."
        )
    if plays := [f"  {entry['play']}" for entry in entries if entry["play"]]:
        lines += ["", "Play in a loop, into a cable and attenuator, and raise the gain:", *plays]
    else:
        lines += [
            "",
            "hackrf_transfer needs cs8 at 2 to 20 MHz; tx_samples_from_file, ci16 or cf32.",
        ]
    if document["sample_format"] == "cf32":
        lines.append("In GNU Radio, use a complex File Source with Repeat, and any radio's sink.")
    lines += ["Record and decode:", f"  {document['record']}", f"  {document['decode']}"]
    programs = [command.split()[0] for command in (*plays, document["record"])]
    if any(name.startswith(UHD_EXAMPLES) and not shutil.which(name) for name in programs):
        lines.append("UHD's programs are missing. On Debian or Ubuntu: sudo apt install uhd-host")
    return lines
