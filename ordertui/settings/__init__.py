"""The config file, secret sources and paths."""
