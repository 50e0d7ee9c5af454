# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that `generate` and `decode` share, so `generate` can print them for `decode`."""

from typing import Any

import click

from . import options

BURST = ("rolloff", "pilots", "guard")


class Hertz(click.ParamType):
    """A frequency or rate, which may be written as 2.4M or "915 MHz"."""

    name = "frequency"

    def __init__(self, least: float = -1e12) -> None:
        self._least = least

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from ..support.checks import number
        from ..support.units import FREQUENCY, quantity

        flag = param.opts[0] if param else self.name
        return number(flag, quantity(flag, value, FREQUENCY), self._least, 1e12)


def rate(flag: str, help: str) -> options.Decorator:
    return click.option(flag, type=Hertz(1), metavar="RATE", help=help)


def burst_options(command: options.Command) -> options.Command:
    """Adds the options that `BURST` names."""
    for option in (
        click.option(
            "--guard", type=int, default=64, help="Guard interval between bursts, in symbols."
        ),
        click.option("--pilots", type=int, help="Pilot symbols per user.  [default: up to 16]"),
        click.option(
            "--rolloff", type=float, default=0.5, help="Root-raised-cosine roll-off factor."
        ),
    ):
        command = option(command)
    return command
