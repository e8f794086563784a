"""Takes one account's orders off the book, and says what became of each.

`state` is all that is known. `policy` reads it and returns `steps`, each with one of the `reasons`. The `runner`
carries the steps out, and turns what comes back into `events`, which `transitions` applies to the state.
"""
