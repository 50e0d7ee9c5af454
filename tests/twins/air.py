"""A plain NumPy channel between the burst framer and the synchronizer, and ways to run both."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pmt
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.code.arrays import random_frames

RATE = 1e6


@cache
def burst_format(users=15, bits=64, length=1024, decoder="joint", **settings):
    code = paffma.design(users=users, bits=bits, length=length, decoder=decoder)
    return paffma.BurstFormat(code, **settings)


def payloads(code, frames, seed=0, first=0):
    return random_frames(code, 0, seed, first, frames)[0]


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def rx_time(offset, seconds, fraction):
    return tag(
        offset, "rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    )


def run_framer(framer, symbols, tags=()):
    """The sink behind a framer that is fed `symbols`, (frames, users, m)."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    for port in range(symbols.shape[1]):
        stream = symbols[:, port].astype(np.complex64).ravel()
        graph.connect(blocks.vector_source_c(stream, tags=list(tags)), (framer, port))
    graph.connect(framer, sink)
    graph.run()
    return sink


@cache
def radios(fmt, frames, count=4):
    """The samples of each radio. User j is on radio j % count."""
    symbols = paffma.transmit(fmt.code, payloads(fmt.code, frames))
    shares = [range(radio, fmt.code.users, count) for radio in range(min(count, fmt.code.users))]
    sinks = [run_framer(paffma.burst_framer(fmt, users), symbols[:, users]) for users in shares]
    return np.array([sink.data() for sink in sinks], np.complex64)


def noise(power, count, seed=0):
    parts = np.random.default_rng(seed).standard_normal(2 * count, np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(power / 2))


def tone(cycles_per_sample, count):
    return np.exp(2j * np.pi * cycles_per_sample * np.arange(count))


def delayed(samples, delay):
    return np.fft.ifft(
        np.fft.fft(samples) * np.exp(-2j * np.pi * np.fft.fftfreq(len(samples)) * delay)
    )


@dataclass
class Channel:
    """Four radios. Skews are in symbols, the delay in samples, the offset in cycles per symbol."""

    gains: tuple = (1.1, 0.9j, -1.0, 0.7 - 0.7j)
    skews: tuple = (0.1, -0.1, 0.04, -0.06)
    delay: float = 21.3
    offset: float = 1e-4
    level: float = 0.25
    #: Each radio's own offset, in cycles per symbol.
    offsets: tuple = (0, 0, 0, 0)
    #: Each radio's echoes, as (symbols late, gain). They do not change its power.
    echoes: tuple = ((), (), (), ())
    #: What each radio sends on top of its bursts.
    leak: complex = 0

    def __call__(self, fmt, frames, ebn0_db, seed=0, turns=(1, 1, 1, 1)):
        """`turns` multiply each radio's samples, to make drift and jumps."""
        step, total = fmt.samples_per_symbol, 0
        for radio, sent in enumerate(radios(fmt, frames)):
            padded = np.pad(sent * turns[radio], (0, 4096 - len(sent) % 2048))
            delay = self.delay + self.skews[radio] * step
            paths = [(0, 1), *self.echoes[radio]]
            arriving = sum(gain * delayed(padded, delay + late * step) for late, gain in paths)
            arriving *= np.linalg.norm(padded) / np.linalg.norm(arriving)
            carrier = tone(self.offsets[radio] / step, len(padded))
            total = total + self.gains[radio] * (arriving + self.leak) * carrier
        total = total * tone(self.offset / step, len(total))
        noisy = total + noise(fmt.noise_power(ebn0_db), len(total), seed)
        return (self.level * noisy).astype(np.complex64)

    def of_users(self, values, fmt):
        return np.resize(values, fmt.code.users)


class Reception:
    """What a synchronizer makes of `samples`."""

    def __init__(self, fmt, samples, tags=(), *, chunk=None, truth=None, **options):
        self.code = fmt.code
        graph, block = gr.top_block(), paffma.burst_synchronizer(fmt, **options)
        if truth is not None:
            block.tell(*truth)
        source, sink = blocks.vector_source_c(samples, tags=list(tags)), blocks.vector_sink_c()
        self._messages = blocks.message_debug()
        if chunk:
            source.set_max_noutput_items(chunk)
        graph.connect(source, block, sink)
        graph.msg_connect(block, "burst", self._messages, "store")
        graph.run()
        self.statistics = block.statistics()
        self.symbols = np.array(sink.data(), np.complex64).reshape(-1, self.code.length)
        self._tags = sink.tags()
        found = {"frame": [], "n0": [], "gains": []}
        self.noise, self.taps = {}, {}  # by the frame's place in the output
        for item in self._tags:
            key, (place, within) = str(item.key), divmod(item.offset, self.code.length)
            assert within == 0
            if key in found:
                assert place == len(found[key])
                found[key].append(pmt.to_python(item.value))
            else:
                getattr(self, key)[place] = pmt.to_python(item.value)
        self.frames, self.n0, self.gains = (
            found["frame"],
            np.array(found["n0"]),
            np.array(found["gains"]),
        )

    @property
    def messages(self):
        return [
            pmt.to_python(self._messages.get_message(i))
            for i in range(self._messages.num_messages())
        ]

    def parity_misfit(self, sent):
        """Each shared symbol's square error against the tags, over the noise that they claim."""
        shared = self.code.parities // self.code.bits_per_symbol
        misfits = []
        for f, (symbols, users) in enumerate(zip(self.symbols, sent, strict=True)):
            main, taps = self.taps.get(f, (0, self.gains[f]))
            filters = np.reshape(taps, (self.code.users, -1))
            predicted = sum(map(np.convolve, users[:, -shared:], filters))[main:][:shared]
            power = self.n0[f] * self.noise.get(f, np.ones(shared))[-shared:]
            misfits.append(abs(symbols[-shared:] - predicted) ** 2 / power)
        return np.array(misfits)

    def user_errors(self, decoder="joint", shift=0):
        """Bit errors, (frames, users). Frame f carries payload f − shift."""
        graph, sink = gr.top_block(), blocks.vector_sink_b()
        source = blocks.vector_source_c(self.symbols.ravel(), tags=self._tags)
        graph.connect(source, paffma.receiver(self.code, decoder, 256, threads=1), sink)
        graph.run()
        bits = np.array(sink.data()).reshape(-1, self.code.users, self.code.bits)
        sent = [payloads(self.code, 1, first=max(frame - shift, 0)) for frame in self.frames]
        return (bits != np.concatenate(sent)).sum(axis=2)

    def errors(self, decoder="joint", shift=0):
        """Bit errors of the users present, frame by frame."""
        return (self.user_errors(decoder, shift) * (self.gains != 0)).sum(axis=1)

    def good_frames(self):
        return {
            frame for frame, errors in zip(self.frames, self.errors(), strict=True) if not errors
        }
