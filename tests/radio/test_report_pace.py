# SPDX-License-Identifier: GPL-3.0-or-later
"""Live reports come less often where they cost more, so that they never starve the receiver."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.radio.run import ota
from isolation import isolated  # noqa: F401
from streams import small_code


@pytest.mark.parametrize(("cost", "pause"), [(0.001, 0.25), (0.03, 1.0), (1.0, 2.0)])
def test_the_pause_between_reports_follows_their_cost(cost, pause, monkeypatch):
    step, polls, shown = 0.1, count(), []
    clock = SimpleNamespace(
        monotonic=lambda: step * next(polls), thread_time=lambda: cost * len(shown)
    )
    link = ota.OverTheAir(paffma.RadioPlan(small_code(2, 16, 256), ebn0_db=20))
    link.wiring.session()
    monkeypatch.setattr(ota, "time", clock)
    with link.polling() as steps:
        for number, due in enumerate(steps):
            shown += [step * number] * due
            if len(shown) == 3:
                break
    assert np.diff(shown) == pytest.approx([pause + step / 2] * 2, abs=0.51 * step)
