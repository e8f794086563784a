"""The journal: a file of JSON lines that records each intervention, meaning each cancel, sweep, kill or hold.

The `writer` makes records, and hands them to the `sinks`. The `reader` gathers them into entries, for `export`,
`recovery` and `watch`.
"""
