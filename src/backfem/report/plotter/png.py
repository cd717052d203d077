"""Strips, one under the other, as a PNG file."""

import math
import struct
import zlib
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image, ImageDraw

from backfem.report.plotter.drawing import WHITE, WIDTH, Label, Shape, Strip, channels
from backfem.report.plotter.lettering import font_for, own_font, sized

_FINE, _COARSE = 1.75, 1.25
"""Pixels to a point. Time goes by the pixel, so a picture taller than a page has fewer."""
_PAGE = 1.4 * WIDTH
_MARGIN = 16
_NO_GLYPH = "□"


def png(strips: Sequence[Strip]) -> bytes:
    zoom = _FINE if sum(strip.height for strip in strips) <= _PAGE else _COARSE
    width = round(WIDTH * zoom) + 2 * _MARGIN
    margin = Image.new("RGB", (width, _MARGIN), WHITE)
    parts = [margin, *(_painted(strip, zoom, width) for strip in strips), margin]
    return _encoded(parts, dots_a_metre=round(112 * zoom / 0.0254))


def _encoded(parts: Sequence[Image.Image], dots_a_metre: int) -> bytes:
    """Pillow tries every filter on each row, but flat colours pack as well and faster with none."""
    packer, packed = zlib.compressobj(1), []
    for part in parts:
        rows = np.asarray(part).reshape(part.height, -1)
        packed.append(packer.compress(np.pad(rows, ((0, 0), (1, 0))).data))
    size = parts[0].width, sum(part.height for part in parts)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", *size, 8, 2, 0, 0, 0),  # 8 bits each of red, green, blue
        b"pHYs" + struct.pack(">2IB", dots_a_metre, dots_a_metre, 1),
        b"".join([b"IDAT", *packed, packer.flush()]),
        b"IEND",
    )
    framed = (struct.pack(">I", len(e) - 4) + e + struct.pack(">I", zlib.crc32(e)) for e in chunks)
    return b"".join([b"\x89PNG\r\n\x1a\n", *framed])


def lacks_glyphs(strips: Sequence[Strip]) -> bool:
    """Whether no font on this machine has some character of the labels."""
    characters = {each for strip in strips for label in strip.labels for each in label.text}
    return any(font_for(each) is None for each in characters)


def _painted(strip: Strip, zoom: float, width: int) -> Image.Image:
    height = math.ceil(strip.height * zoom)
    renderer = RendererAgg(width, height, 72 * zoom)
    pixels = np.asarray(renderer.buffer_rgba())
    pixels[:] = 255
    to_pixels = Affine2D().scale(zoom, -zoom).translate(_MARGIN, height)
    for shape in strip.shapes:
        _paint(renderer, shape, to_pixels, zoom)
    image = Image.fromarray(pixels).convert("RGB")
    for label in strip.labels:
        _write(image, label, zoom)
    return image


def _paint(renderer: RendererAgg, shape: Shape, to_pixels: Affine2D, zoom: float) -> None:
    points, begins = shape.path()
    if not len(points):
        return
    pen, path = shape.pen, Path(points, np.where(begins, Path.MOVETO, Path.LINETO))
    path.should_simplify = False
    red, green, blue = channels(pen.colour).tolist()
    colour = (red, green, blue, pen.opacity)
    context = renderer.new_gc()
    context.set_foreground(colour)
    context.set_linewidth(pen.width if pen.kind == "line" else 0)
    context.set_joinstyle("bevel")
    context.set_snap(None if pen.kind != "dots" else False)
    if pen.dashes:
        context.set_dashes(0, pen.dashes)
    if box := shape.clip:
        corners = to_pixels.transform([(box.left, box.bottom), (box.right, box.top)])
        context.set_clip_rectangle(Bbox(corners))
    if pen.kind == "dots":
        size = Affine2D().scale(zoom * pen.width / 2)
        renderer.draw_markers(context, Path.unit_circle(), size, path, to_pixels, colour)
    else:
        renderer.draw_path(context, path, to_pixels, colour if pen.kind == "area" else None)


def _write(image: Image.Image, label: Label, zoom: float) -> None:
    mask = _mask(label.text, int(zoom * label.size), label.bold)
    along, across = label.anchor * mask.width, mask.height / 2
    if label.turned:
        along, across = across, mask.width - along
        mask = mask.transpose(Image.Transpose.ROTATE_90)
    corner = (_MARGIN + round(zoom * label.x - along), round(zoom * label.y - across))
    image.paste(label.colour, corner, mask)


@lru_cache(maxsize=1024)
def _mask(text: str, pixels: int, bold: bool) -> Image.Image:
    """The text's ink, each run of it in a font that has its characters."""
    runs = []
    for file, characters in groupby(text, lambda each: font_for(each, bold)):
        run = "".join(characters)
        font = sized(file or own_font(bold), pixels)
        run = run if file else _NO_GLYPH * len(run)
        runs.append((run, font, font.getlength(run)))
    mask = Image.new("L", (math.ceil(sum(run[2] for run in runs)) + 1, 2 * math.ceil(0.7 * pixels)))
    pen, left = ImageDraw.Draw(mask), 0.0
    for run, font, length in runs:
        pen.text((left, round(mask.height / 2 + 0.35 * pixels)), run, 255, font, anchor="ls")
        left += length
    return mask
