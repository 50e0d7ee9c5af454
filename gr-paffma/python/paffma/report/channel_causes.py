# SPDX-License-Identifier: GPL-3.0-or-later
"""The troubles of a channel, each by evidence of its own. docs/findings.md lists them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from .events import Event
from .evidence import ACQUISITION, FEWEST_HITS, HARMLESS, NARROWBAND, Evidence
from .excerpts import DB_PER_NEPER, mean, median, steps_in
from .finding import Finding
from .residual import ratio

_SURGE = 6.0  # over the lower quartile: 8 symbols of noise exceed it once in 10^8
_COMPRESSION = 0.94  # 0.5 dB, which is an EVM of 6% on the peaks
_FADING_DB = 0.5  # rms, if it is new in each burst: an EVM of 8% to a receiver that cannot follow
_CIRCULAR = (
    0.25  # Fading gives the phase the level's variance, and a few fades at least this share.
)
_MINOR = 0.25  # of a power: a part that leaves most of it to another cause
_PHASE_NOISE = math.radians(6)  # rms: an EVM of 10%, likewise
_WIDEST_WALK = math.radians(60)  # Beyond it the phases wrap: any at random measure about 90°.
_CFO_STEP = 0.05  # of the burst rate: 18° more from each burst to the next
_KINK = math.radians(30)  # less than that step gives in two bursts
_CFO_SIDE = 7  # bins on each side of a step, over half of which the tracker may have lost
STEADY_DB = 1.0  # rms. Near threshold, that changes the BER tenfold.
_FAST_AGC = 1.26  # 1 dB more noise between the bursts than within them
_WEAK_MARGIN_DB = 1.0  # more than the error of that Eb/N0
_NO_LOCK_DB = 0.0  # Above this Eb/N0 the uncoded bits alone resemble their payload.
_SKEW_SYMBOLS = 0.25  # Beyond it, one gain for each user no longer describes the channel.


def interference(ev: Evidence) -> list[Finding]:
    return [_narrowband(ev)] if ev.is_narrowband else list(_surges(ev))


def _narrowband(ev: Evidence) -> Finding:
    seen, setup = ev.seen, ev.record.setup
    place = ""
    if setup.sample_rate_hz and setup.burst_format and (centre := seen.centre()):
        symbol_rate = setup.sample_rate_hz / setup.burst_format.samples_per_symbol
        place = f", around {round(centre * symbol_rate / 1e4) * 10:+d} kHz from the carrier"
    wording = (
        "Another signal is in the band{place}. It is there between the bursts too, and it "
        "brings the Eb/N0 down to {ebn0:.1f} dB. Try another frequency."
    )
    return Finding("interference", wording, place=place, ebn0=median(seen.ebn0_db()))


def _surges(ev: Evidence) -> Iterator[Finding]:
    """The silence is loud at times, though no signal has risen."""
    seen = ev.seen
    if len(seen.frames) < FEWEST_HITS:
        return
    harmful = seen.idle_powers > HARMLESS * np.fmin.reduce(seen.usual_powers)
    # A strong user's tails come and go as it fades.
    harmful &= seen.idle_powers > mean(seen.powers, axis=1) / ev.ceiling
    if len(frames := seen.frames[harmful & (seen.surges() > _SURGE)].tolist()) >= FEWEST_HITS:
        yield pulses([Event("hit", frame, frame) for frame in frames])


def pulses(hits: Sequence[Event]) -> Finding:
    return Finding(
        "interference",
        "Interference comes and goes in the band, while the users' own levels hold. The "
        "symbols that it hits count for less. Try another frequency.",
        during=hits,
    )


def compression(ev: Evidence) -> Iterator[Finding]:
    """The shared section's peaks arrive lower than the rest of it."""
    if not ev.residual or any(note.kind == "clipping" for note in ev.record.notes):
        return
    link = ev.residual.link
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


def fading(ev: Evidence) -> list[Finding]:
    """Level and phase both wander, at any lag, and the noise does not follow."""
    if ev.gain_is_receivers:
        return []
    depths = np.zeros(ev.record.setup.code.users)
    for motion in ev.seen.motions():
        level, phase = motion.level_beyond_noise(ev.allowance), motion.phase_beyond_noise()
        # A second difference has up to six times the variance of the level itself.
        depth = DB_PER_NEPER * np.sqrt(level / 6)
        if (moves := depth > _FADING_DB).any() and median(phase[moves] / level[moves]) > _CIRCULAR:
            depths = np.maximum(depths, depth * moves)
    if not depths.any():
        return []
    # Others that wander nearly as far are the same case, though their evidence falls short.
    spreads = np.fmax(ev.seen.level_spread_db(ev.allowance), depths)
    affected = spreads > median(spreads[depths > 0]) / 4
    wording = (
        "Fading: the level and the phase of {who} wander, the level by up to {spread:.1f} dB "
        "rms. Keep the antennas and their surroundings still, or use cables."
    )
    return [ev.about(affected, "fading", wording, spread=spreads.max())]


def phase_noise(ev: Evidence, faded: Sequence[Finding]) -> list[Finding]:
    """The phase moves more than the level does."""
    return list(_phase_walk(ev)) or ([] if faded else list(_phase_jitter(ev)))


def _phase_walk(ev: Evidence) -> Iterator[Finding]:
    if not (motion := next(ev.seen.motions(), None)):
        return
    # A random walk's second difference has twice the variance of one step.
    walks = np.sqrt(np.fmax(motion.phase_beyond_level(), 0) / 2)
    if not (noisy := motion.phase_is_beyond_level() & (walks > _PHASE_NOISE)).any():
        return
    # Others that walk nearly as far are the same case, though their evidence falls short.
    noisy |= walks > median(walks[noisy]) / 2
    walk = median(walks[noisy])
    apart = median(motion.phase_apart()[noisy]) / 2 > walk**2 / 2
    yield ev.about(
        noisy,
        "phase_noise",
        "Phase noise: the phase of {who} moves by "
        + ("over" if walk > _WIDEST_WALK else "about")
        + " {degrees:.0f}° rms from one burst to the next, and the level does not. Check the "
        + ("transmitters' " if apart else "")
        + "oscillators and their reference.",
        degrees=math.degrees(min(walk, _WIDEST_WALK)),
    )


def _phase_jitter(ev: Evidence) -> Iterator[Finding]:
    seen, across, error = (
        ev.seen,
        ev.per_user("phase_error", "power"),
        ev.per_user("error", "power"),
    )
    jitter = np.sqrt(np.fmax(2 * across - error, 0))
    noisy = (jitter > _PHASE_NOISE) & (across > (1 - _MINOR) * error)
    # The equalizer, wrong decisions, ISI and a wrong gain can also favour one axis.
    noisy &= (ev.delay_spreads == 0) & (error < _MINOR)
    noisy &= ev.per_user("isi", "error") + ev.per_user("gain_error", "error") < _MINOR
    # Jitter must show in the pilots too, whose symbols are known.
    in_pilots = (seen.usual_errors - median(seen.idle_powers)) / seen.usual_powers
    if len(seen.frames) >= ACQUISITION and (noisy := noisy & (in_pilots > jitter**2 / 2)).any():
        wording = (
            "Phase noise: the phase of {who} moves by about {degrees:.0f}° rms within a slot, "
            "and the level does not. Check the oscillators and their reference."
        )
        yield ev.about(noisy, "phase_noise", wording, degrees=math.degrees(median(jitter[noisy])))


def cfo_steps(ev: Evidence) -> Iterator[Finding]:
    """Until the receiver has followed one, it sees phase jumps and loses frames."""
    burst_format = ev.record.setup.burst_format
    assert burst_format
    first, last = ev.channel.bin_ranges()
    sizes = abs(steps_in(np.where(first[:, None] >= ev.acquired, ev.cfos, np.nan), _CFO_SIDE))
    steps = sizes * burst_format.period / burst_format.samples_per_symbol > _CFO_STEP
    # The tracker can also hop by itself, so where the pilots were kept, they must bear it out.
    kinks = [int(f) for motion in islice(ev.seen.motions(), 2) for f in motion.kinks(_KINK)]
    reach = _CFO_SIDE * ev.channel.frames_per_bin
    for n in np.flatnonzero(steps.any(1)):
        near = range(first[n] - reach, last[n] + reach)
        kept = np.count_nonzero((ev.seen.frames >= near.start) & (ev.seen.frames < near.stop))
        steps[n] &= kept < len(near) / 2 or any(frame in near for frame in kinks)
    if steps.any() and (ev.is_poor or ev.record.unexplained("phase_jumps")):
        hertz = ev.record.hertz(sizes[steps].max() * ev.seen.symbol_rate)
        yield ev.about(
            steps.any(0),
            "cfo",
            "The CFO of {who} changed abruptly"
            + ", by up to {hertz:,.0f} Hz" * bool(hertz)
            + ". Check the oscillators and their reference.",
            during=[
                Event("step", int(first[n]), int(last[n])) for n in np.flatnonzero(steps.any(1))
            ],
            hertz=hertz,
        )


def level_change(ev: Evidence, faded: Sequence[Finding]) -> Iterator[Finding]:
    spreads = ev.seen.level_spread_db(ev.allowance)
    changed = spreads > STEADY_DB
    for finding in faded:
        changed[finding.users or slice(None)] = False
    if not changed.any():
        return
    changed |= (spreads > 0.8 * STEADY_DB) & (not faded)
    steps = ev.seen.frames[ev.seen.steps[:, changed].mean(1) > 0.5].tolist()
    outcome = ", so these error rates belong to no one Eb/N0."
    if ev.gain_is_receivers:
        outcome = ", and the noise with it. So the receiver's gain moved, by hand or by AGC."
    yield ev.about(
        changed,
        "level_change",
        "The level of {who} changed{how}, by up to {spread:.1f} dB rms" + outcome,
        during=[Event("step", frame, frame) for frame in steps],
        how=" abruptly" * bool(steps),
        spread=spreads[changed].max(),
    )


def fast_agc(ev: Evidence) -> list[Finding]:
    if not (ev.silence_is_noise and ev.seen.idle_excess() > _FAST_AGC):
        return []
    wording = (
        "The noise is higher between the bursts than within them, as when an AGC follows each "
        "burst. If the receiver's AGC is on, turn it off."
    )
    return [Finding("level_change", wording)]


def weak_signal(ev: Evidence, faded: Sequence[Finding]) -> Iterator[Finding]:
    """Noise alone accounts for the errors."""
    record, users = ev.record, ev.channel.users
    levels = ratio(users["ebn0_db"].sum(0), users["bursts"].sum(0))
    level, needed = 10 * np.log10(mean(10 ** (levels / 10))), ev.needed_db
    unmatched = record.counts["frames_unmatched"] if record.counts else 0
    # A hint of interference is enough to withhold the advice.
    coloured = ev.silence_is_noise and ev.seen.colour(2) > 2 * NARROWBAND
    if coloured or (level > _NO_LOCK_DB and unmatched > 0.9 * record.frames):
        return
    # Distortion lowers the measured Eb/N0 too, but not that against the silence.
    noisy = ev.pilots_are_clean & ~(ev.seen.ebn0_db() > np.fmax(levels + 3, needed))
    weak = noisy & (levels < needed - _WEAK_MARGIN_DB * (not ev.is_poor))
    if faded:  # Fades pull a mean of decibels down.
        weak &= ev.seen.ebn0_db() < needed - _WEAK_MARGIN_DB
    if weak.any() and (ev.is_poor or level < needed - _WEAK_MARGIN_DB):
        yield ev.about(
            weak | (level < needed),
            "weak_signal",
            "The signal of {who} is weak, at an Eb/N0 of {mean:.1f} dB ({weakest:.1f} for the "
            "weakest user), where this code needs about {needed:.1f}. Raise the transmit gain.",
            mean=level if level < needed else mean(levels[weak]),
            weakest=np.nanmin(levels),
            needed=needed,
        )


def skew(ev: Evidence) -> Iterator[Finding]:
    """The radios, or else the users, whose mean delay is far from the median one."""
    delays, radios = ev.delays, [r for r in ev.record.setup.radios if r.users]
    # Echoes move a user's mean delay by up to its delay spread.
    limit = _SKEW_SYMBOLS + ev.delay_spreads.max()
    if radios:
        latest = np.array(ev.bursts["delay"])
        groups = [(radio.name, list(radio.users)) for radio in radios]
        delays = np.array([mean(latest[group]) for _, group in groups])
    known = np.sort(delays[np.isfinite(delays)])
    late = delays - (known[len(known) // 2] if len(known) else 0)
    if not radios and (far := abs(late) > limit).any():
        wording = (
            "The users arrive up to {symbols:.2f} symbols apart, with {who} out of line. "
            "Check the transmitters' PPS and RF cables, or lower the symbol rate."
        )
        yield ev.about(far, "skew", wording, symbols=np.ptp(known))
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
