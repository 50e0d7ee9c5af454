# SPDX-License-Identifier: GPL-3.0-or-later
"""Scores a receiver's activity detection, in a loopback with random activity."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike

from .. import _native
from ..code.ep_code import Code


class ActivityScorer(gr.sync_block):
    """Sits between a receiver and the error counter, and passes the bits through.

    It draws the active users as a GMAC with this `seed` does, and compares the `gains` tags with
    them. It then replaces those tags by the true activity, so that the counter counts a missed
    payload as wrong and ignores the payload of a false alarm.
    """

    def __init__(self, code: Code, activity: float, seed: int, gains: ArrayLike = 1) -> None:
        super().__init__("activity_scorer", [np.uint8], [np.uint8])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._code, self._activity, self._seed = code, activity, seed
        self._connected = np.asarray(gains) != 0
        self.missed_detections, self.false_alarms = np.zeros((2, code.users), int)  #: of each user

    def work(self, input_items: Any, output_items: Any) -> int:
        count, users = len(output_items[0]), self._code.users
        output_items[0][:] = input_items[0][:count]
        for tag in self.get_tags_in_window(0, 0, count):
            value = tag.value
            if pmt.symbol_to_string(tag.key) == "gains":
                frame = tag.offset // (users * self._code.bits)
                active = _native.block_channel(0, self._activity, self._seed, frame, 1, users)[1]
                sent, present = (
                    active[0] & self._connected,
                    np.array(pmt.c32vector_elements(value)) != 0,
                )
                self.missed_detections += sent & ~present
                self.false_alarms += present & ~sent
                value = pmt.init_c32vector(users, sent.astype(complex).tolist())
            self.add_item_tag(0, tag.offset, tag.key, value)
        return count
