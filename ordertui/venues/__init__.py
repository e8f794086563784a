"""One folder per venue, and beside them what the venues share."""
