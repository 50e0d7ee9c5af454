# SPDX-License-Identifier: GPL-3.0-or-later
"""The physical causes of bad frames. docs/findings.md lists the evidence for each.

A cause is named only on evidence of its own, from the pilots, the silence between bursts, or the
residual after decoding. Frames that a known fault has disturbed are left out by their times. Errors
never go without a word: where no cause is found, the finding says what was seen.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from . import channel_causes as channel
from .events import outside, total
from .evidence import ACQUISITION, CEILING_DB, FEWEST_HITS, HARMLESS, Evidence
from .excerpts import SURE, Mask, mean, median
from .finding import Finding
from .record import Record
from .residual import ratio

GUESSING_BER = 0.4  # A run of any length has more than this of its guessed bits wrong.
_FOREIGN = 0.25  # of a slot's power: the error that one wrong code bit in 16 leaves
_NEARLY_ALL = 0.9  # Another code spoils every frame, and little else does on a steady channel.
_FEW = 0.2  # of the users: about the share of one transmitter in four
_TURNS = 0.2  # of a user's CFO within the shared section, which hide an eighth of its parity
_LINE = 3  # times what noise gives, which one slot in 20 exceeds by chance
_MEASURED = 512  # frames of a longer run, at the least, whose residual was measured
_MULTIPATH_SYMBOLS = 0.25  # rms delay spread, beyond which one gain does not describe a user
_RARE = 1e-4  # of the bursts: 50 times as many as the synchronizer takes for hit in white noise
_UPSET_TRACKER = ("fading", "phase_noise", "clipping", "interference", "weak_signal", "wrong_code")
_MOST_TONES = 4  # that fit into a sentence


def named_causes(ev: Evidence) -> list[Finding]:
    """Where one trouble would pass for another, that other is not sought."""
    interference, saturation = channel.interference(ev), list(channel.compression(ev))
    found, faded, agc = [*interference, *saturation], channel.fading(ev), channel.fast_agc(ev)
    if not saturation:  # It makes the pilots' level and phase depend on the carrier's phase.
        found += [*faded, *channel.phase_noise(ev, faded)]
        found += list(channel.level_change(ev, faded)) or agc * (not interference)
    if not interference:
        found += channel.weak_signal(ev, faded)
    found += _beyond_decoder(ev)
    if not agc and all(finding.kind == "level_change" for finding in found):
        found += _other_transmission(ev)
    # With software sync, the steps in CFO are the host's own corrections.
    if not ev.record.setup.most_ppm and all(f.kind not in _UPSET_TRACKER for f in found):
        found += channel.cfo_steps(ev)
    return [*found, *channel.skew(ev)]


def _beyond_decoder(ev: Evidence) -> Iterator[Finding]:
    decoder, count = ev.record.setup.decoder, ev.bursts["dispersive"]
    if decoder in ("scl", "bmd") and count > 0.1 * ev.record.frames:
        yield Finding(
            "multipath",
            "In {count:,} of the decoded frames, multipath or skew put the channel beyond "
            "{name}, which knows one gain for each user. Use --decoder joint, or a lower "
            "symbol rate.",
            count=count,
            name="SCL" if decoder == "scl" else "TopL-BMD",
        )


def _other_transmission(ev: Evidence) -> Iterator[Finding]:
    """For a channel that is strong and steady enough to have been decoded."""
    record = ev.record
    if not ev.residual or (record.setup.decoder == "scl" and record.unexplained("misaligned")):
        return
    link, users = ev.residual.link, ev.residual.users
    # The residual's scale gives the users a mean amplitude of one.
    amplitude = mean(median(np.abs(ev.seen.pilots)))
    n0 = record.setup.code.n0(0) * median(ev.seen.usual_errors) / amplitude**2
    noise = n0 * link["frames"]
    # A search bends wrong payloads towards the shared section, but leaves most of the error.
    # A code with no such section shows it in the slots alone.
    misfit = link["shared_error"] - 2 * noise > HARMLESS * link["shared_power"]
    misfit |= (users["error"] > 2 * noise[:, None] + _FOREIGN * users["power"]).any(1)
    if link["frames"] @ misfit > _NEARLY_ALL * link["frames"].sum():
        foreign = _has_another_code(ev, n0)
        # A step in phase can make a slot or two look like that.
        if foreign.any() and foreign.sum() >= _FEW * np.count_nonzero(ev.bursts["present"]):
            yield ev.about(
                foreign,
                "wrong_code",
                "The pilots of {who} are clean and steady, but the rest of each burst is not what "
                "this code sends. Give every side the same --code: its power ratio follows "
                "--decoder.",
            )
    elif ev.share("unfit") < 0.5 and _resembles_no_payload(ev):
        wording = "The frames fit the code, so the transmitters use another --seed, or other data."
        yield Finding("wrong_payload", wording)


def _has_another_code(ev: Evidence, n0: float) -> Mask:
    """The users with evidence of that which no error of phase or frequency can give."""
    assert ev.residual
    code, users = ev.record.setup.code, ev.residual.users
    power, frames = ev.per_user("power", "frames"), users["frames"].sum(0)
    # A turning phase fades the fourth power's line before the square's. QPSK has only that one.
    line_2, line_4 = ev.per_user("line_2", "frames"), ev.per_user("line_4", "frames")
    other = (code.bits_per_symbol == 1) & (line_4 > _LINE * np.fmax(line_2, 1))
    # Another power ratio gives the shared section another level.
    received = ev.share("shared_error") + 2 * ev.share("shared_found") - ev.share("shared_power")
    expected = ratio(users["power"].sum(), ev.residual.link["frames"].sum()) / code.pas
    level = np.sqrt(np.maximum(ratio(received - n0, expected), 0)) if code.parities else 1
    # A user who is not detected may still add its power.
    other |= (level - 1) ** 2 > HARMLESS and (level < 1 or all(ev.bursts["present"]))
    # Other parities leave the symbols clean, and yet they are no codeword at any phase.
    sought, found = (ratio(users[key].sum(0), frames) for key in ("parity_sought", "parity_found"))
    doubt = np.sqrt((4 + 2 * sought) / np.clip(frames, 1, _MEASURED))
    lost = (found < sought / 4) & (sought - found > SURE * doubt)
    cfos = median(ev.cfos)
    lost &= abs(cfos - mean(cfos)) * code.parities / code.bits_per_symbol < _TURNS
    lost |= ev.per_user("error", "frames") > 2 * n0 + _FOREIGN * power
    lost &= ev.per_user("sliced", "frames") < n0 + HARMLESS * power
    return ev.pilots_are_clean & (other | lost)


def _resembles_no_payload(ev: Evidence) -> bool:
    counts = ev.record.counts
    return bool(
        counts and not counts["locked"] and 2 * counts["frames_unmatched"] > counts["frames"]
    )


def remainder(ev: Evidence) -> Iterator[Finding]:
    """For a run in which nothing else was found."""
    jumps = [(e.first_frame - 1, e.last_frame + 1) for e in ev.record.of_kind("phase_jumps")]
    hit = outside(ev.record.unexplained("interfered"), jumps)
    spread, frames = median(ev.delay_spreads), ev.record.frames
    if ev.is_poor and _errors_came_early(ev):
        yield Finding(
            "acquisition",
            "All errors came in the first {count} bursts, while the receiver was still "
            "learning the channel. --first-frame leaves them out.",
            count=ACQUISITION,
        )
    elif ev.is_poor and spread > _MULTIPATH_SYMBOLS:
        yield Finding(
            "multipath",
            "Multipath with an rms delay spread of {spread:.2f} symbols costs more than the "
            "equalizer recovers. Lower the symbol rate, or move the antennas.",
            spread=spread,
        )
    elif max(FEWEST_HITS, _RARE * frames) <= total(hit) < frames / 2 and not ev.delay_spreads.any():
        yield channel.pulses(hit)
    elif ev.is_poor:
        yield _unexplained(ev)
    elif _is_unsteady(ev):
        yield Finding(
            "level_change",
            "The Eb/N0 changed during the run, by up to {spread:.1f} dB rms, so these error "
            "rates belong to no one level.",
            spread=ev.record.ebn0_spread_db,
        )


def _errors_came_early(ev: Evidence) -> bool:
    """A rig has acquired its channel before the count begins."""
    if not ev.errors or ev.record.setup.radios or ev.record.frames < 3 * ACQUISITION:
        return False
    first, _ = ev.errors.bin_ranges()
    late = first >= ev.acquired
    short = ev.errors.frames_per_bin <= ACQUISITION
    return short and not ev.errors.link["frame_errors"][late].any()


def _is_unsteady(ev: Evidence) -> bool:
    """A change too short for the sampled bursts to hold, in a run without faults."""
    record, spread = ev.record, ev.record.ebn0_spread_db or 0
    measurable = (record.ebn0_db or 0) - spread < CEILING_DB
    sampled = len(ev.seen.frames) < record.frames / 2
    return spread > channel.STEADY_DB and measurable and sampled and not record.disturbed


def _unexplained(ev: Evidence) -> Finding:
    seen, code = ev.seen, ev.record.setup.code
    wording = (
        "There are more errors than noise explains" if ev.errors else "Some frames are in doubt"
    )
    if (unfit := ev.share("unfit")) > 0:
        wording += ": {unfit:.0%} of the frames do not fit the code and the measured channel"
    evm = math.sqrt(median(ev.per_user("error", "power")))
    noise = math.sqrt(code.n0(0) / code.mu_inf * 10 ** (-median(seen.ebn0_db()) / 10))
    if math.isfinite(evm + noise):
        wording += ". The EVM is {evm:.0%}, and the noise between bursts accounts for {noise:.0%}"
    excess = ev.share("shared_error") / median(ev.per_user("error", "frames"))
    if excess > 2:
        wording += ". The shared section's error is {excess:.1f} times that of a slot"
    wording += ". No cause was found."
    return Finding("unexplained", wording, unfit=unfit, evm=evm, noise=noise, excess=excess)


def tones(record: Record) -> Iterator[Finding]:
    """The steady tones, which the receiver subtracts."""
    found = record.bursts["tones"] if record.bursts else []
    listed = [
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
            tones=", ".join(listed + more),
        )
