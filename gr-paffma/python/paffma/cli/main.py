# SPDX-License-Identifier: GPL-3.0-or-later
"""The `paffma` command: finds the subcommand, and turns errors into messages and exit statuses."""

import codecs
import io
import os
import sys
import traceback
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import click

from .. import __version__
from ..support.checks import choice, is_refusal

SUMMARIES = {
    "loopback": "Run the link over a channel model and count errors.",
    "design": "Construct a code and write its file.",
    "capacity": "Tabulate and plot the paper's capacities.",
    "ber": "Measure error rates over a range of Eb/N0.",
    "plot": "Draw result files as error-rate curves.",
    "reproduce": "Redraw the paper's figures.",
    "ota": "Run the link over synchronized USRPs, real or virtual.",
    "generate": "Write bursts to a file, for any radio to play.",
    "decode": "Decode a recording, in any common format.",
    "bench": "Measure the speed of this machine.",
    "doctor": "Check the installation, or a rig.",
}
RUN_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_ASCII = {"×": "x", "−": "-", "–": "-", "±": "+-", "µ": "u", "°": "deg", "…": "..."}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        return import_module(f".{choice('command', cmd_name, SUMMARIES)}", __package__).command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(SUMMARIES.items()))


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, prog_name="gr-paffma")
def paffma() -> None:
    """Test PA-FFMA links: in a loopback, in a simulation, or over USRPs.

    Exit status: 0 done, 1 the run or a --max-ber check failed, 2 bad input.
    """


def main() -> None:
    # GNU Radio logs to standard output by default, where it would break --json.
    os.environ["GR_CONF_LOG_LOG_FILE"] = "stderr"
    _spell_out_symbols()
    try:
        sys.exit(paffma.main(prog_name="paffma", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        _fail("interrupted.", INTERRUPTED)
    except ImportError as error:
        _fail(f"{error}. Run `paffma doctor` to see how to fix it.", RUN_FAILED)
    except OSError as error:
        _fail(error.strerror if error.strerror and not error.filename else error, RUN_FAILED)
    except MemoryError:
        _fail("out of memory. Use a shorter list, or fewer workers.", RUN_FAILED)
    except Exception as error:
        if is_refusal(error):
            _fail(error, BAD_INPUT)
        _fail(error if type(error) is RuntimeError else _own_fault(error), RUN_FAILED)


def _own_fault(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"internal error, not a fault of your input: {type(error).__name__}: {error} "
        f"({Path(place.filename).name}, line {place.lineno}). Please report it, with the output "
        "of the same command under PAFFMA_TRACEBACK=1."
    )


def _spell_out_symbols() -> None:
    """Characters that the terminal cannot encode are written in ASCII, so they fail no run."""

    def in_ascii(error: UnicodeError) -> tuple[str | bytes, int]:
        assert isinstance(error, UnicodeEncodeError)
        symbol = error.object[error.start]
        if "\udc80" <= symbol <= "\udcff":  # a byte of the user's own text
            return symbol.encode(errors="surrogateescape"), error.start + 1
        return _ASCII.get(symbol, "?"), error.start + 1

    codecs.register_error("paffma", in_ascii)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="paffma")


def _fail(reason: object, status: int) -> NoReturn:
    if os.environ.get("PAFFMA_TRACEBACK"):
        raise
    click.echo(f"paffma: {reason}", err=True)
    sys.exit(status)
