import pytest
from gnuradio import paffma
from gnuradio.paffma.link.loopback import Loopback
from gnuradio.paffma.link.running import running


def test_ctrl_c_during_the_start_still_stops_the_flowgraph():
    class Interrupted(Loopback):
        stopped = False

        def start(self):
            super().start()
            raise KeyboardInterrupt

        def stop(self):
            self.stopped = True
            super().stop()

    flowgraph = Interrupted(paffma.design(2, 8, 64), 10, frames=0)
    with pytest.raises(KeyboardInterrupt), running(flowgraph):
        pass
    assert flowgraph.stopped
    flowgraph.wait()
