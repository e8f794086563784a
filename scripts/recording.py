"""Records an incident in the running dashboard as an animated GIF."""

import asyncio
import io
import itertools
import time

from PIL import Image

from scripts.scene import FOLDER, open_scene, png

FRAME_SECONDS = 0.4
# The result stays in view for this long before the recording starts again.
LAST_FRAME_MS = 3000
COLOURS = 128


async def record_an_incident():
    frames = []

    async with open_scene((112, 28)) as scene:

        async def watch(caption, seconds, *keys):
            await scene.press(*keys)
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                await scene.pilot.pause(0.05)
                frames.append((time.monotonic(), scene.app.export_screenshot(title=caption)))
                await asyncio.sleep(FRAME_SECONDS)

        await watch("Six simulated venues", 1.2)
        scene.sim.runaway("synthetix", 8, fills=0.1)
        await watch("A bot runs away", 3.6)
        await watch("w: who is quoting?", 2.8, "w")
        await watch("enter: only its orders", 1.2, "enter")
        await watch("H: hold them off the book", 2.8, "H")
        await watch("y: each new order is cancelled as it arrives", 4.5, "y")
        await watch("P: what am I left holding?", 3.2, "P")
        scene.sim.runaway("synthetix", 0)
        await watch("The bot is stopped. z lets go", 4.5, "z")

    save_gif(frames)


def save_gif(frames):
    """Each frame is the time at which it was taken, and its SVG."""
    times = [taken_at for taken_at, _ in frames]
    lengths_ms = [round((later - earlier) * 1000) for earlier, later in itertools.pairwise(times)]
    lengths_ms.append(LAST_FRAME_MS)

    pictures = [flattened(png(svg)) for _, svg in frames]
    palette = shared_palette(pictures)
    first, *rest = (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures)
    first.save(FOLDER / "incident.gif", save_all=True, append_images=rest, duration=lengths_ms, loop=0, optimize=True)
    print("screenshots/incident.gif")


def shared_palette(pictures):
    """One palette for all, drawn from every fifth picture, so that a frame stores only what changed."""
    samples = pictures[::5]
    width, height = samples[0].size
    strip = Image.new("RGB", (width, height * len(samples)))
    for index, picture in enumerate(samples):
        strip.paste(picture, (0, index * height))
    return strip.quantize(COLOURS, Image.Quantize.FASTOCTREE)


def flattened(data):
    picture = Image.open(io.BytesIO(data)).convert("RGBA")
    return Image.alpha_composite(Image.new("RGBA", picture.size, "#1e1e1e"), picture).convert("RGB")
