"""Reports and tables as they are printed."""

import io
import re

import pytest
from gnuradio.paffma.support.table import Table
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

SMALL = ("loopback", "--users", 3, "--bits", 16, "--length", 128, "--ebn0", 30)


@given(st.lists(st.lists(st.integers(0, 10**14), min_size=12, max_size=12), min_size=1, max_size=3))
def test_at_80_columns_no_number_is_cut_and_no_headers_run_together(rows):
    headers = [f"Column {letter}" for letter in "ABCDEFGHIJKL"]
    console = Console(file=io.StringIO(), width=80)
    console.print(Table(headers, [[f"{number:,}" for number in row] for row in rows]))
    shown = {}
    for part in console.file.getvalue().split("\n\n"):
        head, _, *body = (re.split(" {2,}", line.strip()) for line in part.splitlines())
        shown |= dict(zip(head, zip(*body, strict=True), strict=True))
    assert [[int(shown[h][n].replace(",", "")) for h in headers] for n in range(len(rows))] == rows


def test_a_limit_that_the_run_cannot_show_passes_with_the_frames_that_it_would_take(cli):
    said = cli(*SMALL, "--frames", 50, "--max-ber", 1e-3).stderr
    needed = int(re.search(r"would take (\d+) frames", said)[1])
    assert needed == pytest.approx(3.689 * 8 / (48 * 1e-3), abs=1)
    assert cli(*SMALL, "--frames", needed, "--max-ber", 1e-3).stderr.strip() == ""
