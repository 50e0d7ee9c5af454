# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of the arrays that users pass in, whatever their type, shape or strides."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


def numeric_array(name: str, value: ArrayLike, kinds: str = "iufc") -> NDArray[Any]:
    """`value` as an array whose dtype is of one of NumPy's `kinds`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array, with rows of one length.") from None
    if array.dtype.kind not in kinds:
        numbers = "numbers" if "c" in kinds else "real numbers"
        raise TypeError(f"{name} must hold {numbers}, not values of type {array.dtype}.")
    return array


def bit_array(name: str, value: ArrayLike) -> NDArray[np.uint8]:
    array = numeric_array(name, value, "biuf")
    if not ((array == 0) | (array == 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1. Unpack bytes with numpy.unpackbits.")
    return array.astype(np.uint8, copy=False)


def batch_of(name: str, array: NDArray[Any], *item: int) -> tuple[int, ...]:
    """The leading dimensions of an array whose last ones must be `item`."""
    if array.shape[-len(item) :] != item:
        wanted = ", ".join(map(str, item))
        raise ValueError(
            f"{name} must have shape (..., {wanted}) for this code, not {array.shape}."
        )
    return array.shape[: -len(item)]


def gain_rows(gains: ArrayLike, batch: tuple[int, ...], users: int) -> NDArray[np.complex64]:
    """A row of `users` finite gains for each frame of a batch."""
    array = numeric_array("gains", gains)
    batch_of("gains", array, users)
    if not (np.abs(array) < 1e18).all():
        raise ValueError("gains must be finite. Give an absent user the gain 0.")
    return _spread("gains", array, (*batch, users)).astype(np.complex64).reshape(-1, users)


class Frames(NamedTuple):
    """A batch of received frames, one to a row, as the kernels take them."""

    batch: tuple[int, ...]
    y: NDArray[Any]  #: real or complex, in single or double precision
    n0: NDArray[np.float32]

    @classmethod
    def checked(cls, y: ArrayLike, n0: ArrayLike, length: int) -> "Frames":
        symbols = numeric_array("y", y)
        batch = batch_of("y", symbols, length)
        noise = numeric_array("n0", n0, "iuf").astype(np.float64)
        if not ((noise > 0) & np.isfinite(noise)).all():
            raise ValueError("n0 must be positive and finite. For no noise, use a tiny one.")
        levels = np.clip(_spread("n0", noise, batch), 1e-37, 1e37).astype(np.float32)
        # The kernels convert these faster, a frame at a time.
        kind = symbols.dtype if symbols.dtype in ("f4", "f8", "c16") else np.dtype(np.complex64)
        with np.errstate(over="ignore", invalid="ignore"):
            rows = np.require(symbols, kind, ["C", "A"]).reshape(-1, length)
        return cls(batch, rows, levels.reshape(-1))


def _spread(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}. Give it once for all frames, or in shape {shape}."
        ) from None
