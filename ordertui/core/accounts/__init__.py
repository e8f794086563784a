"""The adapter contract, and each account's caches, sync, rate budgets and queue of cancels."""
