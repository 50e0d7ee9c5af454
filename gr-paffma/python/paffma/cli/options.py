# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that are spelled alike in every subcommand."""

import math
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..code.limits import DECODERS, MAX_CRC, MAX_EBN0_DB, MAX_SEED, PAS_RANGE
from ..code.modulation import MODULATIONS
from ..support import files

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
            pass  # Click words the refusal.
        return super().convert(value, param, ctx)

    def _describe_range(self) -> str:
        return f"x>={self.min}" if (self.max or 0) > 2**32 else super()._describe_range()


FILE = click.Path(path_type=Path)
EBN0 = Decibels(-MAX_EBN0_DB, MAX_EBN0_DB)

users = click.option("--users", type=Count(1), default=15, help="Number of users, J.")
bits = click.option("--bits", type=Count(1), default=64, help="Bits per user and frame, K.")
length = click.option("--length", type=Count(1), default=1024, help="Symbols per frame, m.")
eps = click.option("--eps", type=Count(1), help="Element pairs, M.  [default: length - bits]")
crc = click.option("--crc", type=Count(0, MAX_CRC), default=8, help="CRC length in bits.")
pas = click.option(
    "--pas", type=Number(*PAS_RANGE), help="Power ratio.  [default: the best for the decoder]"
)
slotted = click.option(
    "--slotted", is_flag=True, help="Give each user a coded slot: the best code for the load."
)
modulation = click.option(
    "--modulation",
    type=click.Choice(MODULATIONS, case_sensitive=False),
    default="bpsk",
    help="QPSK carries two code bits in each symbol.",
)
code_file = click.option(
    "--code", "code_file", type=FILE, metavar="FILE", help="A code file from `paffma design`."
)
decoder = click.option(
    "--decoder",
    type=click.Choice(DECODERS, case_sensitive=False),
    default="joint",
    help="The multiuser detector.",
)
list_size = click.option(
    "--list-size", type=Count(1), help="List size; for joint, its cap.  [default: 512; joint: 2^20]"
)
seed = click.option(
    "--seed", type=Count(0, MAX_SEED), default=0, help="Sets payloads and noise, never the code."
)
max_ber = click.option("--max-ber", type=Number(0, 1), help="Exit with 1 if the BER is higher.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


def ebn0(default: float | None, help: str = "Eb/N0 in dB.") -> Decorator:
    return click.option("--ebn0", "ebn0_db", type=EBN0, default=default, help=help)


def frames(default: int | None, help: str = "Number of frames.") -> Decorator:
    return click.option("--frames", type=Count(1, 2**40), default=default, help=help)


def out(
    help: str = "Also save the JSON document here.", kind: Kind = files.LINK_REPORT
) -> Decorator:
    return output_file("out", help, kind)


def output_file(name: str, help: str, kind: Kind = None) -> Decorator:
    """An option that names a file to write, which may replace only a file of its own `kind`.

    It may never be a file that another option names. That is checked before any work is done.
    """

    def add(command: Command) -> Command:
        @wraps(command)
        def run(**options: Any) -> Any:
            params = click.get_current_context().params
            if (path := params[name]) is not None:
                others = [value for key, value in params.items() if key != name]
                flat = [v for item in others for v in (item if type(item) is tuple else [item])]
                own = kind(params) if callable(kind) else kind
                files.check_output(path, own, [item for item in flat if isinstance(item, Path)])
                if own is not None and path.suffix.lower() == ".csv":
                    _point_to_csv(path, own, "csv" in params)
            return command(**options)

        return click.option(f"--{name}", type=FILE, metavar="FILE", help=help)(run)

    return add


def _point_to_csv(path: Path, kind: str, has_option: bool) -> None:
    advice = ""
    if has_option:
        advice = " For a table, use --csv."
    elif kind in (files.RESULTS, files.LINK_REPORT):
        advice = " There is no --csv here: `paffma plot FILE.json --out FILE.csv` makes the table."
    click.echo(f"paffma: warning: --out writes JSON, even to {path}.{advice}", err=True)


def given(name: str) -> bool:
    """Whether the user set an option, or left it at its default."""
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def load_code(path: Path, **options: Any) -> "Code":
    """The code in a file. Refuses options such as ``users=5`` that were set and contradict it."""
    from ..code.ep_code import Code

    code = Code.load(path)
    for name, value in options.items():
        if given(name) and value != getattr(code, name):
            raise ValueError(
                f"--{name} {value} contradicts {path}, which has {getattr(code, name)}. "
                f"Leave out --{name}, or design another code."
            )
    return code


def suggest_scl(code: "Code", decoder: str) -> None:
    """Say so if the default decoder is a poor choice, as it is for long payloads."""
    from ..code.power import operating_point
    from ..code.shape import Shape

    if decoder != "joint" or given("decoder") or code.index_set is None:
        return
    shape = Shape.of(code)
    gain = operating_point(shape, "joint").ebn0_db - operating_point(shape, "scl").ebn0_db
    if gain > 1:
        click.echo(f"With this load, --decoder scl needs about {gain:.0f} dB less.", err=True)


def with_code(command: Command) -> Command:
    """Add the code's options and --decoder. The command gets `code` and `decoder`."""

    @wraps(command)
    def run(code_file: Path | None, decoder: str, **options: Any) -> Any:
        from ..code.decoder import check_decodable, checked_list_size
        from ..code.design import design

        checked_list_size(decoder, options.get("list_size"))
        sizes = {key: options.pop(key) for key in ("users", "bits", "length", "eps", "crc", "pas")}
        code = load_code(code_file, **sizes) if code_file else design(**sizes, decoder=decoder)
        check_decodable(code, decoder)
        suggest_scl(code, decoder)
        return command(code=code, decoder=decoder, **options)

    result: Command = run
    for option in reversed([users, bits, length, eps, crc, pas, code_file, decoder]):
        result = option(result)
    return result
