# SPDX-License-Identifier: GPL-3.0-or-later
"""The message ports of hierarchical blocks.

A block that is joined to its own port by `msg_connect` is never freed. Its buffers are shared
memory, of which the whole machine has only 4,096 segments.
"""

from typing import Any

from .. import _native


def forward_in(outer: Any, port: str, inner: Any) -> None:
    """Give `outer` an input port that leads to the port of that name on `inner`."""
    _native.forward_messages(outer.to_basic_block(), port, inner.to_basic_block(), port, True)


def forward_out(outer: Any, port: str, inner: Any, inner_port: str | None = None) -> None:
    """Give `outer` an output port for what `inner` sends on a port, by default of that name."""
    ends = outer.to_basic_block(), port, inner.to_basic_block(), inner_port or port
    _native.forward_messages(*ends, False)
