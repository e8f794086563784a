"""Turns a request into a plan: which orders it means, by which calls they go, and what that puts at risk."""
