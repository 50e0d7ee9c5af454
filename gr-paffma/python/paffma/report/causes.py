# SPDX-License-Identifier: GPL-3.0-or-later
"""The physical causes of bad frames. docs/findings.md lists the evidence for each.

A cause is named only on evidence of its own, from the pilots, the silence between bursts, or the
residual after decoding. Frames that a known fault has disturbed are left out by their times. Errors
never go without a word: where no cause is found, the finding says what was seen.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..code.power import needed_ebn0_db
from .events import Event, History, outside, total
from .excerpts import DB_PER_NEPER, SURE, Floats, Mask, mean, median
from .finding import Finding
from .record import Record
from .residual import ratio

GUESSING_BER = 0.4  # A run of any length has more than this of its guessed bits wrong.
_POOR_BER = 1e-4  # ten times that at which a code's needed Eb/N0 is given
_WEAK_MARGIN_DB = 1.0  # more than the error of that Eb/N0
_NO_LOCK_DB = 0.0  # Above this Eb/N0 the uncoded bits alone resemble their payload.
_CEILING_DB = 38.0  # At this Eb/N0, the pulses' tails may be a tenth of the silence's power.
_TAIL_DB = 12.0  # They rise by so much for each symbol that a user is early.
_FAST_AGC = 1.26  # 1 dB more noise between the bursts than within them
_ACQUISITION = 16  # bursts, within which the receiver settles on CFOs and echoes
_UNFIT = 0.01  # of the frames: more than fail to fit by chance
_STEADY_DB = 1.0  # rms. Near threshold, that changes the BER tenfold.
_FADING_DB = 0.5  # rms, if it is new in each burst: an EVM of 8% to a receiver that cannot follow
_PHASE_NOISE = math.radians(6)  # rms: an EVM of 10%, likewise
_NARROWBAND = 0.25  # of the noise, which raises it by 1.2 dB. Receive filters colour it less.
_SURGE = 6.0  # over the lower quartile: 8 symbols of noise exceed it once in 10^8
_HARMLESS = 0.05  # of a user's power (-13 dB): an error that turns no decision
_FEWEST_HITS = 3  # A phase jump or a gain step can spoil one burst, and two can coincide.
_RARE = 1e-4  # of the bursts: 50 times as many as the synchronizer takes for hit in white noise
_COMPRESSION = 0.94  # 0.5 dB, which is an EVM of 6% on the peaks
_FOREIGN = 0.25  # of a slot's power: the error that one wrong code bit in 16 leaves
_NEARLY_ALL = 0.9  # Another code spoils every frame, and little else does on a steady channel.
_SKEW_SYMBOLS = 0.25  # Beyond it, one gain for each user no longer describes the channel.
_MULTIPATH_SYMBOLS = 0.25  # rms delay spread, likewise
_MOST_TONES = 4  # that fit into a sentence


def named(users: Sequence[int]) -> str:
    return f"user{'s' * (len(users) > 1)} {', '.join(map(str, users))}"


class Diagnosis:
    """Of a record in which bursts were decoded."""

    def __init__(self, record: Record) -> None:
        assert record.bursts and record.excerpts
        self._record, self._bursts = record, record.bursts
        frames = record.excerpts.frames
        self._seen = record.excerpts.where(self._undisturbed(frames, frames))
        self._channel = self._calm(record.histories["channel"])
        self._errors = self._calm(record.histories["errors"]) if record.counts else None
        self._residual = record.residual and self._calm(record.residual.history)
        self._needed_db = needed_ebn0_db(record.setup.code, record.setup.decoder or "joint")

    def causes(self) -> list[Finding]:
        found = [*self._interference, *(saturation := list(self._compression()))]
        if not saturation:  # It makes the pilots' level and phase depend on the carrier's phase.
            found += [*self._fading, *self._phase_noise(), *self._level_change()]
        found += [*self._weak_signal(), *self._beyond_decoder()]
        if all(finding.kind == "level_change" for finding in found) and not self._fast_agc:
            found += self._other_transmission()
        return [*found, *self._skew()]

    def remainder(self) -> Iterator[Finding]:
        """For a run in which nothing else was found."""
        hit = outside(self._record.unexplained("interfered"), self._jumps())
        spread, frames = median(self._delay_spreads), self._record.frames
        if self._is_poor and self._errors_came_early():
            yield Finding(
                "acquisition",
                "All errors came in the first {count} bursts, while the receiver was still "
                "learning the channel. --first-frame leaves them out.",
                count=_ACQUISITION,
            )
        elif self._is_poor and spread > _MULTIPATH_SYMBOLS:
            yield Finding(
                "multipath",
                "Multipath with an rms delay spread of {spread:.2f} symbols costs more than the "
                "equalizer recovers. Lower the symbol rate, or move the antennas.",
                spread=spread,
            )
        elif (
            max(_FEWEST_HITS, _RARE * frames) <= total(hit) < frames / 2
            and not self._delay_spreads.any()
        ):
            yield self._pulses(hit)
        elif self._is_poor:
            yield self._unexplained()
        elif self._is_unsteady():
            yield Finding(
                "level_change",
                "The Eb/N0 changed during the run, by up to {spread:.1f} dB rms, so these error "
                "rates belong to no one level.",
                spread=self._record.ebn0_spread_db,
            )

    def _undisturbed(self, first: Any, last: Any) -> Mask:
        """Which of these ranges of frames lie in the run, and touch no known fault."""
        calm = last >= 0
        for begin, end in self._record.disturbed:
            calm &= (last < begin) | (first > end)
        return calm

    def _calm(self, history: History) -> History:
        """With zeros in the bins that a known fault touches."""
        return history.only(self._undisturbed(*history.bin_ranges()))

    def _jumps(self) -> list[tuple[int, int]]:
        return [(e.first_frame - 1, e.last_frame + 1) for e in self._record.of_kind("phase_jumps")]

    def _share(self, quantity: str) -> float:
        """Of the frames whose residual was measured."""
        link = self._residual.link if self._residual else None
        return float(ratio(link[quantity].sum(), link["frames"].sum())) if link else math.nan

    def _per_user(self, above: str, below: str) -> Floats:
        """A ratio of the residual's, as it usually is: a few bad frames must not decide it."""
        if not self._residual:
            return np.full(self._record.setup.code.users, np.nan)
        return median(ratio(self._residual.users[above], self._residual.users[below]))

    @cached_property
    def _is_poor(self) -> bool:
        """By the counted errors, or else by the frames that are far from fitting."""
        if not self._errors:
            distorted = median(self._per_user("error", "power")) > _HARMLESS / 10
            return bool(distorted and self._share("unfit") > _UNFIT)
        bits = self._errors.users["frames"].sum() * self._record.setup.code.bits
        return bool(self._errors.users["bit_errors"].sum() > _POOR_BER * bits)

    def _about(self, affected: Mask, kind: str, wording: str, **evidence: Any) -> Finding:
        """A finding whose `{who}` names the users, with their radio if they have one in common."""
        users = np.flatnonzero(affected).tolist()
        if len(users) >= np.count_nonzero(self._bursts["present"]):
            who = "all users" if len(users) > 1 else named(users)
            return Finding(kind, wording, who=who, **evidence)
        radios = (r.name for r in self._record.setup.radios if set(users) <= set(r.users))
        radio = next(radios, None)
        return Finding(kind, wording, radio=radio, users=users, who=named(users), **evidence)

    @cached_property
    def _delays(self) -> Floats:
        """Each user's mean, in symbols after the users' common time."""
        users = self._channel.users
        return ratio(users["delay_symbols"].sum(0), users["bursts"].sum(0))

    @cached_property
    def _delay_spreads(self) -> Floats:
        return np.nan_to_num(self._bursts["delay_spread"])

    @cached_property
    def _ceiling(self) -> float:
        """The Eb/N0, as a ratio, up to which noise hides the tails of the preamble's pulses."""
        return 10 ** ((_CEILING_DB - _TAIL_DB * np.nan_to_num(-self._delays).max()) / 10)

    @cached_property
    def _silence_is_noise(self) -> bool:
        return bool(mean(10 ** (self._seen.ebn0_db() / 10)) < self._ceiling)

    @cached_property
    def _interference(self) -> list[Finding]:
        return self._narrowband or list(self._surges())

    @cached_property
    def _narrowband(self) -> list[Finding]:
        """The silence between the bursts is not white."""
        seen, setup = self._seen, self._record.setup
        if not self._silence_is_noise or seen.colour(SURE) < _NARROWBAND:
            return []
        place = ""
        if setup.sample_rate_hz and setup.burst_format and (centre := seen.centre()):
            symbol_rate = setup.sample_rate_hz / setup.burst_format.samples_per_symbol
            place = f", around {round(centre * symbol_rate / 1e4) * 10:+d} kHz from the carrier"
        wording = (
            "Another signal is in the band{place}. It is there between the bursts too, and it "
            "brings the Eb/N0 down to {ebn0:.1f} dB. Try another frequency."
        )
        return [Finding("interference", wording, place=place, ebn0=median(seen.ebn0_db()))]

    def _surges(self) -> Iterator[Finding]:
        """The silence is loud at times, though no signal has risen."""
        seen = self._seen
        if len(seen.frames) < _FEWEST_HITS:
            return
        harmful = seen.idle_powers > _HARMLESS * np.fmin.reduce(median(abs(seen.pilots) ** 2))
        # A strong user's tails come and go as it fades.
        harmful &= seen.idle_powers > mean(abs(seen.pilots) ** 2, axis=1) / self._ceiling
        if len(frames := seen.frames[harmful & (seen.surges() > _SURGE)].tolist()) >= _FEWEST_HITS:
            yield self._pulses([Event("hit", frame, frame) for frame in frames])

    def _pulses(self, hits: Sequence[Event]) -> Finding:
        return Finding(
            "interference",
            "Interference comes and goes in the band, while the users' own levels hold. The "
            "symbols that it hits count for less. Try another frequency.",
            during=hits,
        )

    @property
    def _allowance(self) -> float:
        """A narrowband signal can resemble one user's pilots several times more than noise does."""
        return 8 if self._narrowband else 2

    @cached_property
    def _fading(self) -> list[Finding]:
        """Level and phase both wander, at any lag, and the noise does not follow."""
        seen = self._seen
        if self._gain_is_receivers:
            return []
        fading = np.zeros(self._record.setup.code.users, bool)
        for motion in seen.motions():
            level = motion.level_beyond_noise(self._allowance)
            moves = level > 6 * (_FADING_DB / DB_PER_NEPER) ** 2
            phase = motion.phase_beyond_noise()
            if moves.any() and median(phase[moves] / level[moves]) > 1 / 4:
                fading |= moves
        if not fading.any():
            return []
        # Others that wander nearly as far are the same case, though their evidence falls short.
        spreads = seen.level_spread_db(self._allowance)
        fading |= spreads > median(spreads[fading]) / 4
        wording = (
            "Fading: the level and the phase of {who} wander, the level by up to {spread:.1f} dB "
            "rms. Keep the antennas and their surroundings still, or use cables."
        )
        return [self._about(fading, "fading", wording, spread=spreads[fading].max())]

    @cached_property
    def _gain_is_receivers(self) -> bool | None:
        return self._seen.noise_follows_level() if self._silence_is_noise else None

    def _level_change(self) -> Iterator[Finding]:
        spreads = self._seen.level_spread_db(self._allowance)
        changed = spreads > _STEADY_DB
        for fading in self._fading:
            changed[fading.users or slice(None)] = False
        if not changed.any():
            yield from self._fast_agc
            return
        changed |= (spreads > 0.8 * _STEADY_DB) & (not self._fading)
        steps = self._seen.frames[self._seen.steps[:, changed].mean(1) > 0.5].tolist()
        outcome = ", so these error rates belong to no one Eb/N0."
        if self._gain_is_receivers:
            outcome = ", and the noise with it. So the receiver's gain moved, by hand or by AGC."
        yield self._about(
            changed,
            "level_change",
            "The level of {who} changed{how}, by up to {spread:.1f} dB rms" + outcome,
            during=[Event("step", frame, frame) for frame in steps],
            how=" abruptly" * bool(steps),
            spread=spreads[changed].max(),
        )

    @cached_property
    def _fast_agc(self) -> list[Finding]:
        if (
            self._interference
            or not self._silence_is_noise
            or not self._seen.idle_excess() > _FAST_AGC
        ):
            return []
        wording = (
            "The noise is higher between the bursts than within them, as when an AGC follows each "
            "burst. If the receiver's AGC is on, turn it off."
        )
        return [Finding("level_change", wording)]

    def _phase_noise(self) -> Iterator[Finding]:
        """The phase moves more than the level: between bursts, or within a slot."""
        for motion in self._seen.motions():
            # A random walk's second difference has twice the variance of one step.
            walks = np.sqrt(np.fmax(motion.phase_beyond_level(), 0) / 2)
            if (noisy := walks > _PHASE_NOISE).any():
                noisy |= walks > median(walks[noisy]) / 2
                yield self._of_phase(noisy, walks, "from one burst to the next")
                return
            break
        across, error = self._per_user("phase_error", "power"), self._per_user("error", "power")
        # ISI, wrong decisions and the equalizer can also favour one axis.
        flat = (self._delay_spreads == 0) & (error < 0.25) & (not self._fading)
        flat &= self._per_user("isi", "error") + self._per_user("gain_error", "error") < 0.25
        jitter = np.sqrt(np.fmax(2 * across - error, 0))
        # Jitter must show in the pilots too, whose symbols are known.
        seen = self._seen
        in_pilots = (median(seen.errors) - median(seen.idle_powers)) / median(abs(seen.pilots) ** 2)
        flat &= (in_pilots > jitter**2 / 2) & (len(seen.frames) >= _ACQUISITION)
        if (noisy := flat & (across > 0.75 * error) & (jitter > _PHASE_NOISE)).any():
            yield self._of_phase(noisy, jitter, "within a slot")

    def _of_phase(self, noisy: Mask, radians: Floats, span: str) -> Finding:
        return self._about(
            noisy,
            "phase_noise",
            "Phase noise: the phase of {who} moves by about {degrees:.0f}° rms {span}, which the "
            "level does not. Check the oscillators and their reference"
            + ", the receiver's first." * bool(noisy.all())
            + "." * (not noisy.all()),
            degrees=math.degrees(median(radians[noisy])),
            span=span,
        )

    def _weak_signal(self) -> Iterator[Finding]:
        """Noise alone accounts for the errors: over the run, or where they came."""
        record, users = self._record, self._channel.users
        levels = ratio(users["ebn0_db"].sum(0), users["bursts"].sum(0))
        level, needed = 10 * np.log10(mean(10 ** (levels / 10))), self._needed_db
        unmatched = record.counts["frames_unmatched"] if record.counts else 0
        # A hint of interference is enough to withhold the advice.
        coloured = self._silence_is_noise and self._seen.colour(2) > 2 * _NARROWBAND
        if (
            self._interference
            or coloured
            or (level > _NO_LOCK_DB and unmatched > 0.9 * record.frames)
        ):
            return
        # Distortion lowers the measured Eb/N0 too, but not that against the silence.
        noisy = ~(self._seen.ebn0_db() > np.fmax(levels + 3, needed))
        weak = noisy & (levels < needed - _WEAK_MARGIN_DB * (not self._is_poor))
        if self._fading:  # Fades pull a mean of decibels down.
            weak &= self._seen.ebn0_db() < needed - _WEAK_MARGIN_DB
        if weak.any() and (self._is_poor or level < needed - _WEAK_MARGIN_DB):
            yield self._about(
                weak | (level < needed),
                "weak_signal",
                "The signal of {who} is weak, at an Eb/N0 of {mean:.1f} dB ({weakest:.1f} for the "
                "weakest user), where this code needs about {needed:.1f}. Raise the transmit gain.",
                mean=level if level < needed else mean(levels[weak]),
                weakest=np.nanmin(levels),
                needed=needed,
            )

    def _beyond_decoder(self) -> Iterator[Finding]:
        decoder, count = self._record.setup.decoder, self._bursts["dispersive"]
        if decoder in ("scl", "bmd") and count > 0.1 * self._record.frames:
            yield Finding(
                "multipath",
                "In {count:,} of the decoded frames, multipath or skew put the channel beyond "
                "{name}, which knows one gain for each user. Use --decoder joint, or a lower "
                "symbol rate.",
                count=count,
                name="SCL" if decoder == "scl" else "TopL-BMD",
            )

    def _compression(self) -> Iterator[Finding]:
        """The shared section's peaks arrive lower than the rest of it."""
        if not self._residual or any(note.kind == "clipping" for note in self._record.notes):
            return
        link = self._residual.link
        rest = ratio(
            link["shared_found"] - link["peak_found"], link["shared_power"] - link["peak_power"]
        )
        peaks = ratio(link["peak_found"], link["peak_power"])
        lower = np.nansum(np.sign(_COMPRESSION * rest - peaks))
        if lower > 3 * math.sqrt(np.isfinite(peaks).sum()) and median(peaks) > 0.25:
            yield Finding(
                "clipping",
                "The peaks of the shared section arrive {loss:.1f} dB too low, so an amplifier or "
                "a converter saturates. Lower the receive gain, and then the transmit gains.",
                loss=-20 * math.log10(median(peaks)),
            )

    def _other_transmission(self) -> Iterator[Finding]:
        """For a channel that is strong and steady enough to have been decoded."""
        record = self._record
        if not self._residual or (
            record.setup.decoder == "scl" and record.unexplained("misaligned")
        ):
            return
        link, users = self._residual.link, self._residual.users
        # The residual's scale gives the users a mean amplitude of one.
        amplitude = mean(median(abs(self._seen.pilots)))
        n0 = record.setup.code.n0(0) * median(median(self._seen.errors)) / amplitude**2
        noise = n0 * link["frames"]
        # A search bends wrong payloads towards the shared section, but leaves most of the error.
        # A code with no such section shows it in the slots alone.
        stray = link["shared_error"] - 2 * noise > _HARMLESS * link["shared_power"]
        stray |= (users["error"] > 2 * noise[:, None] + _FOREIGN * users["power"]).any(1)
        if link["frames"] @ stray > _NEARLY_ALL * link["frames"].sum():
            guessed = np.array([user.get("ber", 0) > GUESSING_BER for user in record.users])
            yield self._about(
                guessed | (not guessed.any()),
                "wrong_code",
                "The pilots of {who} are clean and steady, but the rest of each burst is not what "
                "this code sends. Give every side the same --code: its power ratio follows "
                "--decoder.",
            )
        elif self._share("unfit") < 0.5 and self._resembles_no_payload():
            wording = (
                "The frames fit the code, so the transmitters use another --seed, or other data."
            )
            yield Finding("wrong_payload", wording)

    def _resembles_no_payload(self) -> bool:
        counts = self._record.counts
        return bool(
            counts and not counts["locked"] and 2 * counts["frames_unmatched"] > counts["frames"]
        )

    def _skew(self) -> Iterator[Finding]:
        """The radios, or else the users, whose mean delay is far from the median one."""
        delays, radios = self._delays, [r for r in self._record.setup.radios if r.users]
        # Echoes move a user's mean delay by up to its delay spread.
        limit = _SKEW_SYMBOLS + self._delay_spreads.max()
        if radios:
            latest = np.array(self._bursts["delay"])
            groups = [(radio.name, list(radio.users)) for radio in radios]
            delays = np.array([mean(latest[group]) for _, group in groups])
        known = np.sort(delays[np.isfinite(delays)])
        late = delays - (known[len(known) // 2] if len(known) else 0)
        if not radios and (far := abs(late) > limit).any():
            wording = (
                "The users arrive up to {symbols:.2f} symbols apart, and {who} the farthest from "
                "the rest. Check the transmitters' PPS and RF cables, or lower the symbol rate."
            )
            yield self._about(far, "skew", wording, symbols=np.ptp(known))
        for radio, symbols in zip(radios, late, strict=False):
            if abs(symbols) > limit:
                yield Finding(
                    "skew",
                    "{symbols:.2f} symbols {side}. Check the PPS and RF cables. Where each radio "
                    "has its own host, give it a delay in the rig file.",
                    radio=radio.name,
                    users=radio.users,
                    symbols=abs(symbols),
                    side="late" if symbols > 0 else "early",
                )

    def _errors_came_early(self) -> bool:
        """A rig has acquired its channel before the count begins."""
        if not self._errors or self._record.setup.radios or self._record.frames < 3 * _ACQUISITION:
            return False
        first, _ = self._errors.bin_ranges()
        late = first >= self._channel.first_frame + _ACQUISITION
        short = self._errors.frames_per_bin <= _ACQUISITION
        return short and not self._errors.link["frame_errors"][late].any()

    def _is_unsteady(self) -> bool:
        """A change too short for the sampled bursts to hold, in a run without faults."""
        record, spread = self._record, self._record.ebn0_spread_db or 0
        measurable = (record.ebn0_db or 0) - spread < _CEILING_DB
        sampled = len(self._seen.frames) < record.frames / 2
        return spread > _STEADY_DB and measurable and sampled and not record.disturbed

    def _unexplained(self) -> Finding:
        seen, code = self._seen, self._record.setup.code
        wording = (
            "There are more errors than noise explains"
            if self._errors
            else "Some frames are in doubt"
        )
        if (unfit := self._share("unfit")) > 0:
            wording += ": {unfit:.0%} of the frames do not fit the code and the measured channel"
        evm = math.sqrt(median(self._per_user("error", "power")))
        noise = math.sqrt(code.n0(0) / code.mu_inf * 10 ** (-median(seen.ebn0_db()) / 10))
        if math.isfinite(evm + noise):
            wording += (
                ". The EVM is {evm:.0%}, and the noise between bursts accounts for {noise:.0%}"
            )
        excess = self._share("shared_error") / median(self._per_user("error", "frames"))
        if excess > 2:
            wording += ". The shared section's error is {excess:.1f} times that of a slot"
        wording += ". No cause was found."
        return Finding("unexplained", wording, unfit=unfit, evm=evm, noise=noise, excess=excess)


def tones(record: Record) -> Iterator[Finding]:
    """The steady tones, which the receiver subtracts."""
    found = record.bursts["tones"] if record.bursts else []
    named = [
        f"{tone['level_db']:.0f} dB over the noise"
        + ("" if record.hertz(0) is None else f" at {round(tone['frequency']):+,} Hz")
        for tone in found[:_MOST_TONES]
    ]
    more = [f"{len(found) - _MOST_TONES} more"] if len(found) > _MOST_TONES else []
    if found:
        yield Finding(
            "tone",
            ("A steady tone is" if len(found) == 1 else "Steady tones are")
            + " subtracted: {tones}. DC offset, carrier leakage and spurs look like this.",
            tones=", ".join(named + more),
        )
