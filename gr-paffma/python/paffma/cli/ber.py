# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma ber`: error rates over Eb/N0, for lists of loads, decoders and baselines."""

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..campaign.names import BASELINES, CANCEL_RULES, DEFAULT_TARGET_PUPE
from ..code.limits import DECODERS, MAX_CRC, MAX_LENGTH, MAX_SEED
from ..support import files
from . import options, output, sweeps

if TYPE_CHECKING:
    from ..campaign.runner import Campaign


def _names(option: str, known: tuple[str, ...], help: str) -> options.Decorator:
    kind = click.Choice(known, case_sensitive=False)
    text = f"{option.capitalize()}s to simulate, from {','.join(known)}.  {help}"
    return sweeps.values(f"--{option}", f"{option}s", kind=kind, default=None, help=text)


@click.command("ber")
@sweeps.users("15")
@sweeps.values(
    "--bits",
    kind=options.Count(1),
    default="64",
    help="Payload bits per user and frame (K), such as 32,64.",
)
@options.shape_options
@click.option("--optimize", is_flag=True, help="Use the code of `paffma design --optimize`.")
@options.code_file
@_names("decoder", DECODERS, "[default: joint, unless there is a --baseline]")
@_names("baseline", BASELINES, "")
@options.channel_options
@click.option("--known-activity", is_flag=True, help="Tell the receivers which users are active.")
@options.list_size
@sweeps.ebn0("4:5.5:0.5")
@sweeps.errors
@options.frames(
    None, "Stop each point after this many frames.  [default: 1e6, unless --seconds is given]"
)
@click.option(
    "--seconds", type=options.Number(1e-3), help="Stop each point after this many seconds."
)
@click.option(
    "--stop-ber", type=sweeps.RATE, help="Stop each curve at its first point below this BER."
)
@sweeps.target_ber
@click.option(
    "--target-pupe",
    type=sweeps.RATE,
    default=DEFAULT_TARGET_PUPE,
    help="With fading, gains or activity: report the Eb/N0 at this per-user probability of error "
    "(PUPE).",
)
@click.option(
    "--select",
    type=click.Choice(["distance", "crc"], case_sensitive=False),
    default="distance",
    help="How the SCL decoder picks the final candidate from its list.",
)
@click.option(
    "--norm",
    type=options.Count(1, 2),
    default=1,
    help="Distance metric of TopL-BMD: the L1 or L2 norm.",
)
@click.option(
    "--early-exit/--no-early-exit",
    default=True,
    help="Let a list search stop before it has used the whole list.",
)
@click.option(
    "--random-phases",
    is_flag=True,
    help="Give each PA-FFMA user a random phase that the receiver knows.",
)
@click.option(
    "--cancel",
    type=click.Choice(CANCEL_RULES, case_sensitive=False),
    default="sure",
    help="Interference cancellation of the spreading baseline: reliable users first, or all whose "
    "CRC passes.",
)
@click.option(
    "--sequence-seed",
    type=options.Count(0, MAX_SEED),
    help="Use fixed spreading sequences, drawn from this seed.  [default: new ones for each frame]",
)
@click.option(
    "--tdma-crc",
    type=options.Count(0, MAX_CRC),
    help="CRC length of the TDMA baseline, in bits.  [default: the best]",
)
@options.seed
@sweeps.workers
@sweeps.scheduler
@options.out(
    "Save the results here as JSON, every second. An existing file is resumed or extended.",
    files.RESULTS,
)
@sweeps.overwrite
@options.output_file("csv", "Also save the results as a CSV table.")
@options.as_json
def command(
    workers: int | None,
    scheduler: str | None,
    out: Path | None,
    overwrite: bool,
    csv: Path | None,
    as_json: bool,
    target_ber: float,
    target_pupe: float,
    **arguments: Any,
) -> None:
    """Measure error rates over a range of Eb/N0.

    One curve is measured for each load, decoder and baseline. The limits on errors, frames and time
    apply to each point. A seed gives the same counts with any number of workers, and after any
    interruption. To extend the results in --out, run again with more points, frames or errors.

    All schemes see the same fading, gains and activity, and every receiver has perfect channel
    state information (CSI).
    """
    from ..campaign.csv_export import to_csv
    from ..campaign.result_file import resume
    from ..campaign.results import to_json
    from ..campaign.runner import run
    from ..campaign.tables import tables
    from ..campaign.workers import open_workers

    limits = {
        key: arguments.pop(key) for key in ("seed", "errors", "frames", "seconds", "stop_ber")
    }
    with open_workers(workers, scheduler) as pool:
        campaign = _campaign(limits, **arguments)
        results = resume(None if overwrite else out, campaign.parameters())
        results.target_ber, results.target_pupe = target_ber, target_pupe
        with sweeps.progress(pool) as show:
            try:
                document = run(campaign, results, pool, show, out).document()
            except (KeyboardInterrupt, RuntimeError):
                if out is not None:
                    click.echo(f"Saved to {out}. Give the same parameters to carry on.", err=True)
                raise
    if as_json:
        click.echo(to_json(document))
        for note in document.get("notes", ()):
            click.echo(note, err=True)
    else:
        output.report(document, *tables(document), as_json=False)
    if csv is not None:
        files.write_atomically(csv, to_csv([document]))


def _campaign(
    limits: dict[str, Any],
    users: list[int],
    bits: list[int],
    length: int,
    modulation: str,
    code_file: Path | None,
    decoders: list[str],
    baselines: list[str],
    ebn0_db: list[float],
    **choices: Any,
) -> "Campaign":
    from ..campaign.schemes.baseline import Load
    from ..campaign.schemes.catalog import Choices
    from ..campaign.schemes.channel import Channel
    from ..campaign.study import check_size, plan
    from ..code.shape import checked_length
    from ..support.checks import integer

    if code_file is not None:
        if choices["optimize"]:
            raise ValueError("--optimize designs a code, and --code gives one. Leave one out.")
        sizes = {key: choices[key] for key in ("eps", "crc", "pas", "slotted")}
        sizes |= {"length": length, "modulation": modulation}
        for count, size in product(users, bits):
            code = options.load_code(code_file, users=count, bits=size, **sizes)
        users, bits, length, choices["code"] = [code.users], [code.bits], code.length, code
        modulation, choices["slotted"] = code.modulation, False
    elif choices["slotted"] and not baselines:
        options.check_crc(choices)
    if not decoders and (not baselines or code_file):
        decoders = ["joint"]
    schemes = [*decoders, *baselines]
    check_size(len(schemes) * len(bits), users, len(ebn0_db))
    length = checked_length(length, modulation)
    for name, largest in ("users", max(users)), ("bits", max(bits)):
        integer(name, largest, 1, MAX_LENGTH)
    channel = {key: choices.pop(key) for key in (*options.CHANNEL_OPTIONS, "known_activity")}
    loads = [
        Load(count, size, length, modulation, Channel.checked(count, **channel))
        for size in bits
        for count in users
    ]
    return plan(loads, schemes, ebn0_db, Choices(**choices), limits)
