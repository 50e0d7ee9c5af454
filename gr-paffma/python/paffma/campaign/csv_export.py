# SPDX-License-Identifier: GPL-3.0-or-later
"""Result documents as one CSV table."""

import csv
import io
import math
from collections.abc import Sequence

from ..support.cells import as_text
from .names import distinct_labels
from .results import Document, points_of

_SETTINGS = ("scheme", "users", "bits", "length", "eps", "crc", "pas", "list_size")
_COUNTS = ("frames", "bit_errors", "frame_errors")
_ON_THE_AIR = ("frames_missed", "ber_with_missed", "fer_with_missed")
_CHANNEL = ("fading", "k_factor", "activity", "known_activity")
_TRAFFIC = ("sent", "missed_detections", "false_alarms")


def to_csv(documents: Sequence[Document], labels: Sequence[str] = ()) -> str:
    """A row for each point, with ``user`` set to "all", and after it a row for each user."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    rates = [rate + end for rate in ("ber", "fer") for end in ("", "_low", "_high")]
    later = ["stopped_by", "label", "modulation", "slot_size", "parities", "releases", *_ON_THE_AIR]
    later += [*_CHANNEL, "gain", *_TRAFFIC, "pupe", "pupe_low", "pupe_high"]
    table.writerow(["curve", *_SETTINGS, "ebn0_db", "user", *_COUNTS, *rates, *later])
    curves = [(doc, n) for doc in documents for n in range(len(doc["curves"]))]
    every = [document["parameters"]["curves"][curve] for document, curve in curves]
    labels = labels or distinct_labels(every)
    for number, ((document, curve), settings) in enumerate(zip(curves, every, strict=True)):
        for point in points_of(document, curve):
            releases = " ".join(point.get("releases") or [document["paffma_version"]])
            for user, own in [("all", point), *enumerate(point["users"])]:
                cells = [number, *map(settings.get, _SETTINGS), point["ebn0_db"], user]
                cells += [point["frames"] - own.get("absent", 0), *(own[k] for k in _COUNTS[1:])]
                cells += [own["ber"], *own["ber_interval"], own["fer"], *own["fer_interval"]]
                cells += [point["stopped_by"], as_text(labels[number])]
                cells += [settings.get("modulation", "bpsk"), settings.get("slot_size")]
                cells += [settings.get("parities"), as_text(releases)]
                cells += [*map(own.get, _ON_THE_AIR), *map(settings.get, _CHANNEL)]
                gains = settings.get("gains") if isinstance(user, int) else None
                cells += [gains and math.hypot(*gains[user]), *map(own.get, _TRAFFIC)]
                table.writerow([*cells, own.get("pupe"), *own.get("pupe_interval", (None, None))])
    return text.getvalue()
