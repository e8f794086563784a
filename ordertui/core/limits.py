"""Ceilings on what a venue may send. Each is far above real use; docs/outcomes.md lists them."""

MAX_REPLY_BYTES = 32 * 1024 * 1024
MAX_FRAME_BYTES = 16 * 1024 * 1024
MAX_NESTING = 32
MAX_ORDERS_PER_ACCOUNT = 200_000
MAX_DIGITS = 60
