"""Orders and filters: values, with no I/O."""
