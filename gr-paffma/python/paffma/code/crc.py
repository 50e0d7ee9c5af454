# SPDX-License-Identifier: GPL-3.0-or-later
"""Default CRC polynomials, without their leading term."""

# Primitive polynomials with about half their terms set, so that they spread a flip well.
_PRIMITIVE = (
    "0 1 3 5 9 17 27 53 a9 14f 279 4f7 9e7 13c7 27a3 4f1f 9e4f 13c9b 2790f 4f1e7 9e39b 13c6f1 "
    "278e03 4f1bbf 9e3799 13c6f0d 278de0b 4f1bbcf 9e377bf 13c6ef65 278dde7b 4f1bbced 9e3779d3"
)
# The usual ones: WCDMA's CRC-8, CCITT's CRC-16, 5G's CRC-24C and Ethernet's CRC-32.
_STANDARD = {8: 0x9B, 16: 0x1021, 24: 0xB2B117, 32: 0x04C11DB7}

POLYNOMIALS = {n: int(word, 16) for n, word in enumerate(_PRIMITIVE.split())} | _STANDARD
