"""A gain and its tie order packed into one integer, so that a plain maximum picks the winner.

A slot is a position in the proposal groups' rank orders, joined in group order. The lower slot
wins a tie, so a key holds `LAST_TIE - slot` below the gain. A tie of 0 means "not in the pool".
"""

TIE_BITS = 24
LAST_TIE = (1 << TIE_BITS) - 1

MOST_SLOTS = LAST_TIE
"""The most candidates, each counted once per proposal group that holds it."""

MOST_WEIGHT = 500_000_000_000
"""The largest total weight. It is below 2**39, so a key fits a signed 64-bit integer."""
