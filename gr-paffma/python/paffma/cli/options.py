# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that are spelled alike in every subcommand."""

import math
import re
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..code.limits import (
    DECODERS,
    DEFAULT_K_FACTOR,
    FADINGS,
    MAX_CRC,
    MAX_EBN0_DB,
    MAX_K_FACTOR,
    MAX_SEED,
    PAS_RANGE,
)
from ..code.modulation import MODULATIONS
from ..support import files
from ..support.optional import require
from .output import PAGE_SUFFIXES

if TYPE_CHECKING:
    from ..code.ep_code import Code

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]
Kind = str | Callable[[dict[str, Any]], str] | None


class Number(click.FloatRange):
    """A float in a range. Unlike Click's own, it refuses NaN."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number


class Decibels(Number):
    """A number that may be written with its unit, as 5dB."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(without_unit(value) if isinstance(value, str) else value, param, ctx)


def without_unit(text: str) -> str:
    return re.sub(r"(?i)(?<=[\d.])\s*dB\b", "", text.replace("−", "-"))


class Count(click.IntRange):
    """A whole number in a range, which may be written as 1e6."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            if isinstance(value, str) and not value.isdigit() and float(value).is_integer():
                value = int(float(value))
        except ValueError:
            pass  # Click reports the error.
        return super().convert(value, param, ctx)

    def _describe_range(self) -> str:
        return f"x>={self.min}" if (self.max or 0) > 2**32 else super()._describe_range()


FILE = click.Path(path_type=Path)
EBN0 = Decibels(-MAX_EBN0_DB, MAX_EBN0_DB)

CODE_OPTIONS = ("users", "bits", "length", "eps", "crc", "pas", "slotted", "modulation")
CHANNEL_OPTIONS = ("fading", "k_factor", "gains", "activity")
users = click.option("--users", type=Count(1), default=15, help="Number of users (J).")
bits = click.option(
    "--bits", type=Count(1), default=64, help="Payload bits per user and frame (K)."
)
length = click.option("--length", type=Count(1), default=1024, help="Symbols per frame (m).")
eps = click.option(
    "--eps",
    type=Count(1),
    help="Number of element pairs (M), which is the most payload bits a frame can carry.  "
    "[default: length - bits]",
)
crc = click.option("--crc", type=Count(0, MAX_CRC), default=8, help="CRC length in bits.")
pas = click.option(
    "--pas",
    type=Number(*PAS_RANGE),
    help="Power ratio of a user's information symbols to its parity symbols.  "
    "[default: the best for the decoder]",
)
slotted = click.option(
    "--slotted",
    is_flag=True,
    help="Give each user its own coded slot. This code needs the lowest Eb/N0, and works only "
    "with the joint decoder.",
)
modulation = click.option(
    "--modulation",
    type=click.Choice(MODULATIONS, case_sensitive=False),
    default="bpsk",
    help="Modulation. QPSK carries two code bits in each symbol.",
)
code_file = click.option(
    "--code",
    "code_file",
    type=FILE,
    metavar="FILE",
    help="Load the code from a file that `paffma design` wrote.",
)
decoder = click.option(
    "--decoder",
    type=click.Choice(DECODERS, case_sensitive=False),
    default="joint",
    help="Multiuser detector (MUD): joint, or the paper's SCL or TopL-BMD.",
)
list_size = click.option(
    "--list-size",
    type=Count(1),
    help="List size of the decoder. For the joint decoder, an upper limit.  "
    "[default: 512; joint: 2^20]",
)
seed = click.option(
    "--seed",
    type=Count(0, MAX_SEED),
    default=0,
    help="Random seed of the payloads and the noise. It does not change the code.",
)
max_ber = click.option(
    "--max-ber", type=Number(0, 1), help="Exit with status 1 if the BER is above this."
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one JSON document."
)


def _gains(ctx: click.Context, param: click.Parameter, text: str | None) -> list[complex] | None:
    def gain(word: str) -> complex:
        bare = without_unit(word)
        return complex(10 ** (float(bare) / 20) if word.lower().endswith("db") else bare)

    try:
        gains = None if text is None else [gain(word.strip()) for word in text.split(",")]
    except (ValueError, OverflowError):
        raise click.BadParameter(
            "write numbers with commas between, such as 1,0.5,1j,0,-6dB."
        ) from None
    # -1 is a plain phase inversion. Anything lower was more likely meant in dB.
    if levels := [gain.real for gain in gains or () if gain.real < -1 and not gain.imag]:
        click.echo(
            f"paffma: warning: --gains takes {levels[0]:g} as an amplitude. "
            f"For decibels, give each value its unit, as {levels[0]:g}dB.",
            err=True,
        )
    return gains


def channel_options(command: Command) -> Command:
    """Add the options of `CHANNEL_OPTIONS`."""
    fading = click.option(
        "--fading",
        type=click.Choice(FADINGS, case_sensitive=False),
        default="none",
        help="Block fading, independent for each user and frame.",
    )
    k_factor = click.option(
        "--k-factor",
        type=Number(0, MAX_K_FACTOR),
        help=f"Rician K factor, as a power ratio, not in dB.  [default: {DEFAULT_K_FACTOR:g}]",
    )
    gains = click.option(
        "--gains",
        metavar="LIST",
        callback=_gains,
        help="Channel gain of each user, as an amplitude or in dB, such as 1,0.5,1j,0,-6dB.",
    )
    activity = click.option(
        "--activity",
        type=Number(0, 1, min_open=True),
        help="Probability that a user is active in a frame. Turns on activity detection.",
    )
    return fading(k_factor(gains(activity(command))))


def pair(name: str, form: str, kind: click.ParamType, help: str) -> Decorator:
    """An option of two numbers. In the `form` LOW:HIGH, they must rise."""

    def parse(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
        if text is None:
            return None
        values = tuple(kind.convert(word, param, ctx) for word in re.split("[:,xX×]", text))
        if len(values) != 2 or (form == "LOW:HIGH" and values[0] >= values[1]):
            raise click.BadParameter(f"{text!r} is not {form}. {help}")
        return values

    return click.option(name, metavar=form, callback=parse, help=help)


def ebn0(default: float | None, help: str = "Eb/N0 in dB.") -> Decorator:
    return click.option("--ebn0", "ebn0_db", type=EBN0, default=default, help=help)


def frames(default: int | None, help: str = "Number of frames.") -> Decorator:
    return click.option("--frames", type=Count(1, 2**40), default=default, help=help)


def out(
    help: str = "Also save the JSON document here.", kind: Kind = files.LINK_REPORT
) -> Decorator:
    return output_file("out", help, kind)


def link_out(more: str = "", kind: Kind = files.LINK_REPORT) -> Decorator:
    """The --out of a link run, which gives a tuple of paths."""
    help = (
        "Also save a report: FILE.html has tables and plots, FILE.csv the measurements over time, "
        "and any other name gets JSON. May be repeated."
    )
    return output_file("out", help + more, kind, multiple=True)


def output_file(name: str, help: str, kind: Kind = None, multiple: bool = False) -> Decorator:
    """An option that names a file to write, which may replace only a file of its own `kind`.

    It may never be a file that another option names. That is checked before any work is done.
    """

    def add(command: Command) -> Command:
        @wraps(command)
        def run(**options: Any) -> Any:
            params = click.get_current_context().params
            paths = params[name] if multiple else [params[name]] * (params[name] is not None)
            for place, path in enumerate(paths):
                others = [*paths[:place], *(value for key, value in params.items() if key != name)]
                flat = [v for item in others for v in (item if type(item) is tuple else [item])]
                own = kind(params) if callable(kind) else kind
                files.check_output(path, own, [item for item in flat if isinstance(item, Path)])
                suffix = path.suffix.lower()
                if own == files.LINK_REPORT and suffix in PAGE_SUFFIXES:
                    require("matplotlib", "An HTML report")
                elif own not in (None, files.LINK_REPORT) and suffix in (".csv", *PAGE_SUFFIXES):
                    _warn_of_json(path, own, "csv" in params)
            return command(**options)

        return click.option(f"--{name}", type=FILE, metavar="FILE", multiple=multiple, help=help)(
            run
        )

    return add


def _warn_of_json(path: Path, kind: str | None, has_option: bool) -> None:
    advice = ""
    if has_option:
        advice = " For a table, use --csv."
    elif kind == files.RESULTS:
        advice = " There is no --csv here: `paffma plot FILE.json --out FILE.csv` makes the table."
    click.echo(f"paffma: warning: --out writes JSON, even to {path}.{advice}", err=True)


def given(name: str) -> bool:
    """Whether the user set an option, or left it at its default."""
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def load_code(path: Path, **options: Any) -> "Code":
    """The code in a file. Refuses options such as ``users=5`` that were set and contradict it."""
    from ..code.ep_code import Code
    from ..code.power import ratio_advice

    code = Code.load(path)
    check_agreement(code, path, options)
    chosen = click.get_current_context().params
    for name in chosen.get("decoders") or [chosen.get("decoder", "joint")]:
        if advice := ratio_advice(code, name):
            click.echo(f"paffma: warning: {path}: {advice}", err=True)
    return code


def check_agreement(code: "Code", source: Path, options: Mapping[str, Any]) -> None:
    """Refuse those of `CODE_OPTIONS` that were set, and contradict the code in `source`."""
    for name, value in options.items():
        if not given(name):
            continue
        if name == "slotted":
            if code.index_set is not None and code.slot is None:
                raise ValueError(f"{source} holds the paper's code. Leave out --slotted.")
        elif value != getattr(code, name):
            raise ValueError(
                f"--{name} {value} contradicts {source}, which has {getattr(code, name)}. "
                f"Leave out --{name}, or design another code."
            )


def suggest_scl(code: "Code", decoder: str) -> None:
    """Say so if the default decoder is a poor choice, as it is for long payloads."""
    from ..code.power import better_choice

    if not given("decoder") and (advice := better_choice(code, decoder)):
        click.echo(advice, err=True)


def shape_options(command: Command) -> Command:
    """Add the options of `CODE_OPTIONS` that a list of loads shares: all but users and bits."""
    for option in reversed([length, eps, crc, pas, slotted, modulation]):
        command = option(command)
    return command


def design_options(command: Command) -> Command:
    """Add the options of `CODE_OPTIONS`, and --decoder."""
    return users(bits(shape_options(decoder(command))))


def code_options(command: Command) -> Command:
    """Add `design_options` and --code, from which `chosen_code` makes the code."""
    return design_options(code_file(command))


def check_crc(settings: Mapping[str, Any]) -> None:
    """Refuse a --crc that the design would ignore."""
    reasons = {
        "slotted": "A slotted code chooses its own CRC.",
        "optimize": "An optimized code has no CRC.",
    }
    for name, reason in reasons.items():
        if settings.get(name) and given("crc") and (settings["crc"] or name == "slotted"):
            raise ValueError(f"{reason} Leave out --crc, or --{name}.")


def chosen_code(settings: dict[str, Any]) -> "Code":
    """The code that `code_options` describe. All but the decoder are removed from `settings`."""
    from ..code.design import design

    chosen = {name: settings.pop(name) for name in CODE_OPTIONS}
    if path := settings.pop("code_file"):
        return load_code(path, **chosen)
    check_crc(chosen)
    return design(**chosen, decoder=settings["decoder"])


def with_code(command: Command) -> Command:
    """Add `code_options`. The command gets `code` and `decoder`."""

    @wraps(command)
    def run(**settings: Any) -> Any:
        from ..code.decoder import check_decodable, checked_list_size

        checked_list_size(settings["decoder"], settings.get("list_size"))
        code = chosen_code(settings)
        check_decodable(code, settings["decoder"])
        suggest_scl(code, settings["decoder"])
        return command(code=code, **settings)

    return code_options(run)
