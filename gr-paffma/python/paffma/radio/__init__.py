# SPDX-License-Identifier: GPL-3.0-or-later
"""The link over the air: rigs, USRP set-up, the closed loop and diagnosis."""
