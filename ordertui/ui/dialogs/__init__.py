"""Everything that opens over the main screen."""
