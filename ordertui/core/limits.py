"""Ceilings on what a venue may send. Each is far above real use, and keeps a faulty venue from exhausting the host."""

MAX_REPLY_BYTES = 32 * 1024 * 1024
"""The size of one HTTP reply, before and after it is decompressed."""
MAX_FRAME_BYTES = 16 * 1024 * 1024
"""The size of one WebSocket message, before and after it is decompressed."""
MAX_NESTING = 32
"""The depth of lists and objects in JSON. Deep enough input overflows the parser's stack."""
MAX_ORDERS_PER_ACCOUNT = 200_000
"""The orders that one account's cache keeps."""
MAX_DIGITS = 60
"""How far from the decimal point an amount's first digit may be. Exact sums of wilder amounts would take too long."""
