"""Keeps a scope clear for a time."""
