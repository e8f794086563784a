"""Records an incident in the running dashboard as an animated GIF."""

import asyncio
import io
import time

from PIL import Image

from scripts.scene import FOLDER, png, scene

FRAME_SECONDS = 0.4


async def record_an_incident():
    frames = []

    async with scene((112, 28)) as s:

        async def watch(caption, seconds, *keys):
            await s.press(*keys)
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                await s.pilot.pause(0.05)
                frames.append((time.monotonic(), s.app.export_screenshot(title=caption)))
                await asyncio.sleep(FRAME_SECONDS)

        await watch("Six simulated venues", 1.2)
        s.sim.runaway("synthetix", 8, fills=0.1)
        await watch("A bot runs away", 3.6)
        await watch("w: who is quoting?", 2.8, "w")
        await watch("enter: only its orders", 1.2, "enter")
        await watch("H: hold them off the book", 2.8, "H")
        await watch("y: each new order is cancelled as it arrives", 4.5, "y")
        await watch("P: what am I left holding?", 3.2, "P")
        s.sim.runaway("synthetix", 0)
        await watch("The bot is stopped. z lets go", 4.5, "z")

    times = [at for at, _ in frames]
    lengths = [round((later - at) * 1000) for at, later in zip(times, [*times[1:], times[-1] + 3], strict=True)]
    pictures = [flattened(png(svg)) for _, svg in frames]
    # One palette for all, so that a frame stores only what changed.
    sample = Image.new("RGB", (pictures[0].width, pictures[0].height * len(pictures[::5])))
    for at, picture in enumerate(pictures[::5]):
        sample.paste(picture, (0, at * picture.height))
    palette = sample.quantize(128, Image.Quantize.FASTOCTREE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    first.save(FOLDER / "incident.gif", save_all=True, append_images=rest, duration=lengths, loop=0, optimize=True)
    print("screenshots/incident.gif")


def flattened(data):
    picture = Image.open(io.BytesIO(data)).convert("RGBA")
    return Image.alpha_composite(Image.new("RGBA", picture.size, "#1e1e1e"), picture).convert("RGB")
