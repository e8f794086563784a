"""`ordertui doctor --report`: a text file that holds what a bug report needs, and that is safe to share.

`contents` gathers it, `masking` hides whose it is, and `file` writes it. Nothing here opens a connection.
"""
