"""Takes orders off the book and says what became of each. `outcome.py` holds the rules, `loop.py` the loop."""
