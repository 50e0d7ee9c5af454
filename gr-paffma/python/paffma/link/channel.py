# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel model."""

from inspect import signature

from numpy.typing import ArrayLike

from .. import _native
from ..code.ep_code import Code
from ..code.limits import FADINGS
from ..support.checks import choice, integer, nearest, number
from .arguments import Users, number_list, port_layout, port_list, unsigned


class gmac(_native.gmac):
    """A stream for each of `users` in; their sum with Gaussian noise out, tagged with its N0.

    `gains` to `drifts` take one number for all inputs, or one for each. The setters take effect
    with the next frame.

    Args:
        ebn0_db: the Eb/N0 of a user whose gain is 1.
        seed: the random seed of noise, fading and drift.
        gains: amplitudes, which may be complex. 0 silences a user.
        phases: in radians.
        delays: in samples, of either sign and with any fraction.
        frequency_offsets: carrier frequency offsets (CFO), in cycles per sample.
        drifts: a random walk of the phase, in rms radians per frame.
        fading: "none", "rayleigh" or "rician"; at mean power 1. It is drawn for each user and
            frame, or moves continuously if `doppler` is given.
        k_factor: the Rician ratio of direct to scattered power, not in dB.
        activity: the probability that a user sends in a frame. Otherwise its input is dropped.
        tag_true_gains: tell the receiver each frame's gains, which no real channel does. They do
            not reveal who is active.
        frame_length: samples from frame to frame, m by default. For bursts, their period.
        symbol_energy: the energy of the samples that one unit symbol becomes. For bursts,
            their amplitude squared.
        ports: "each" for an input for each user, "vector" for one input of vectors, or "sum"
            for one input with the users' sum, who then share one path.
        impairments: what real radios and rooms add, such as ``dc=20, delay_spread=0.25``.
            None leaves one off. They cannot change while running; docs/channel.md has them all.
            For all inputs or for each: `image` (dB), `leakage` and `saturation` (dB of full
            scale), `timing_error` and `delay_spread` (symbols of `samples_per_symbol` samples),
            `frequency_error`, `doppler` and `linewidth` (cycles per sample), `frequency_drift`
            (cycles per sample squared) and `phase_noise` (degrees rms).
            At the receiver: `tuning_error`, `tuning_drift`, `rx_linewidth` and `rx_phase_noise`
            in the same units, `dc` and `tone` (dB over the noise), and `interference` (share of
            the time).
    """

    def __init__(
        self,
        code: Code,
        ebn0_db: float,
        users: Users = None,
        *,
        seed: int = 0,
        gains: ArrayLike = 1,
        phases: ArrayLike = 0,
        delays: ArrayLike = 0,
        frequency_offsets: ArrayLike = 0,
        drifts: ArrayLike = 0,
        fading: str = "none",
        k_factor: float = 4,
        activity: float = 1,
        tag_true_gains: bool = False,
        frame_length: int | None = None,
        symbol_energy: float = 1,
        ports: str = "each",
        **impairments: ArrayLike | None,
    ) -> None:
        for name in impairments.keys() - set(_native.IMPAIRMENTS):
            raise TypeError(f"gmac has no argument {name!r}. {nearest(name, self._keywords())}")
        options = _native.GmacOptions(
            unsigned("seed", seed),
            port_list(code, users, ports),
            number_list("gains", gains, "iufc"),
            number_list("phases", phases),
            number_list("delays", delays),
            number_list("frequency_offsets", frequency_offsets),
            number_list("drifts", drifts),
            choice("fading", fading, FADINGS),
            number("k_factor", k_factor),
            bool(tag_true_gains),
            None if frame_length is None else integer("frame_length", frame_length, 1, 2**22),
            number("symbol_energy", symbol_energy),
            port_layout(ports),
            {name: number_list(name, v) for name, v in impairments.items() if v is not None},
            number("activity", activity),
        )
        super().__init__(code, number("ebn0_db", ebn0_db), options)

    @staticmethod
    def _keywords() -> list[str]:
        names = [*signature(gmac.__init__).parameters, *_native.IMPAIRMENTS]
        return [name for name in names if name not in ("self", "impairments")]

    def set_ebn0_db(self, ebn0_db: float) -> None:
        super().set_ebn0_db(number("ebn0_db", ebn0_db))

    def set_gains(self, gains: ArrayLike) -> None:
        super().set_gains(number_list("gains", gains, "iufc"))

    def set_phases(self, phases: ArrayLike) -> None:
        super().set_phases(number_list("phases", phases))

    def set_frequency_offsets(self, frequency_offsets: ArrayLike) -> None:
        super().set_frequency_offsets(number_list("frequency_offsets", frequency_offsets))

    def set_drifts(self, drifts: ArrayLike) -> None:
        super().set_drifts(number_list("drifts", drifts))
