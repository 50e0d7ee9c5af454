# SPDX-License-Identifier: GPL-3.0-or-later
"""One record of a run, the findings drawn from it, its JSON document, and its tables."""
