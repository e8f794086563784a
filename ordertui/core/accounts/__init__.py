"""The adapter contract, and each account's book, sync and rate budgets."""
