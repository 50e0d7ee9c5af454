# SPDX-License-Identifier: GPL-3.0-or-later
"""The three multiuser detectors as a batched array function."""

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from ..support.checks import choice, integer, number, shown
from ..support.inputs import Frames, gain_rows
from .ep_code import Code, checked_code
from .limits import DECODERS


class Decision(NamedTuple):
    """What `decode` returns with ``details=True``, for a batch of shape (...)."""

    bits: NDArray[np.uint8]  #: (..., J, K); zeros for an absent user
    reliability: NDArray[np.float32]  #: (..., J): the probability that a payload is right
    present: NDArray[np.bool_]  #: (..., J): false where the gain is zero, or a user did not send
    fits: NDArray[np.bool_]  #: (...): what the decision leaves unexplained looks like noise
    effort: NDArray[np.int32]  #: (...): the longest list that was searched; 1 for no search


def _kind(decoder: str) -> Any:
    return getattr(_native.DecoderKind, decoder)


def max_list_size(decoder: str) -> int:
    """On the shortest code. `check_decodable` knows the limit for a given one."""
    return _native.max_list_size(_kind(decoder))


def checked_list_size(decoder: str, list_size: int | None, early_exit: bool = True) -> int:
    if list_size is None:
        return _native.default_list_size(_kind(decoder), bool(early_exit))
    return integer(f"list_size of the {decoder} decoder", list_size, 1, max_list_size(decoder))


def checked_select(select: str) -> str:
    return choice("select", select, ("distance", "crc"))


def checked_activity(activity: float) -> float:
    if not 0 < (probability := number("activity", activity)) <= 1:
        raise ValueError(
            "activity is the probability that a user sends in a frame. "
            f"It must be above 0 and at most 1, not {shown(activity)}."
        )
    return probability


def check_decodable(code: Code, decoder: str, list_size: int = 1) -> None:
    """Raises ValueError, with the way out, if the decoder cannot take this code or list."""
    _native.check_decoder(_kind(decoder), code, list_size)


class Decoder:
    """A detector with its scratch memory, for many batches. Make one for each thread.

    With ``assess=False`` it is faster, and gives no reliability, nor presence unless it has an
    `activity`. Without `shortcut` it searches even a frame that its hard decisions explain.
    """

    def __init__(
        self,
        code: Code,
        decoder: str = "joint",
        list_size: int | None = None,
        *,
        early_exit: bool = True,
        select: str = "distance",
        norm: int = 1,
        assess: bool = False,
        shortcut: bool = True,
        activity: float | None = None,
    ) -> None:
        self.code = checked_code(code)
        self.name = choice("decoder", decoder, DECODERS)
        options = _native.MudOptions(
            checked_list_size(self.name, list_size, bool(early_exit)),
            bool(early_exit),
            bool(assess),
            getattr(_native.ListPick, checked_select(select)),
            integer("norm", norm, 1, 2),
        )
        arguments = _kind(self.name), code, options
        if activity is not None:
            self.mud = _native.make_activity_detector(*arguments, checked_activity(activity))
        else:
            self.mud = (_native.make_decoder if shortcut else _native.make_search)(*arguments)

    def __call__(self, y: ArrayLike, n0: ArrayLike, gains: ArrayLike | None = None) -> Decision:
        frames = Frames.checked(y, n0, self.code.length)
        rows = None if gains is None else gain_rows(gains, frames.batch, self.code.users)
        if self.name == "scl" and rows is not None and not _native.aligned(self.code, rows):
            raise ValueError(
                "SCL needs all users to arrive with one amplitude and phase, and these gains are "
                'not aligned. Use decoder="joint" or "bmd", which take any gains.'
            )
        *parts, _cut_short = self.mud.decode(self.code, frames.y, frames.n0, rows)
        return Decision(*(part.reshape(frames.batch + part.shape[1:]) for part in parts))


_latest = threading.local()


def _reused(code: Code, decoder: str, **options: Any) -> Decoder:
    """This thread's last decoder if it is the same, since making one takes a hundred frames' time.

    Only those with the default list are kept, whose memory is modest.
    """
    # With their types, because True equals 1 but is refused as a norm.
    key = [(type(value), value) for value in (decoder, _native.vector_path(), *options.values())]
    if getattr(_latest, "key", None) != key or _latest.decoder.code is not code:
        _latest.decoder, _latest.key = Decoder(code, decoder, **options), key
    return _latest.decoder


def decode(
    code: Code,
    y: ArrayLike,
    n0: ArrayLike,
    decoder: str = "joint",
    list_size: int | None = None,
    *,
    gains: ArrayLike | None = None,
    early_exit: bool = True,
    select: str = "distance",
    norm: int = 1,
    details: bool = False,
    activity: float | None = None,
) -> NDArray[np.uint8] | Decision:
    """The received sum (..., m) in, every user's bits (..., J, K) out.

    Args:
        y: real or complex. A sample that is not finite spoils its own frame only.
        n0: N0, one value or (...). The noise variance is ``n0 / 2`` in each real dimension.
        decoder: "joint", "scl" or "bmd". Only the joint decoder takes a slotted code.
        list_size: 512 by default. For the joint decoder, the cap on each user's list:
            by default 2**20, or 4096 without `early_exit`.
        gains: each user's complex gain, (J,) or (..., J), with 0 for an absent user.
            SCL takes them only if they are all about equal.
        early_exit: False always runs the whole list, even where hard decisions explain the frame.
        select: how SCL picks from its list: "distance" or "crc".
        norm: TopL-BMD's distance: 1 or 2.
        details: return a `Decision`, which also says how far to trust each user's bits.
        activity: the probability that a user sends in a frame. The decoder then decides who sent,
            and `gains` are those that the users would arrive with. The others get zero bits, and
            are not `present` in the `details`. By default, all users of nonzero gain have sent.
    """
    options: dict[str, Any] = {
        "early_exit": bool(early_exit),
        "select": select,
        "norm": norm,
        "assess": bool(details),
        "activity": None if activity is None else checked_activity(activity),
    }
    if list_size is None:
        detector = _reused(code, decoder, **options)
    else:
        detector = Decoder(code, decoder, list_size, **options)
    decision = detector(y, n0, gains)
    return decision if details else decision.bits
