"""Orders, positions and the filters that select them. These are values, with no I/O.

A `filter` is made of `term`s. `typos` checks one against the `names` that are known, and takes its suggestions from
`guesses`. `likeness` says how close two spellings are.
"""
