"""The Textual dashboard."""

import os

# Textual makes a frame wait for its next tick. The dashboard paces itself, so the tick can be short.
os.environ.setdefault("TEXTUAL_FPS", "500")
