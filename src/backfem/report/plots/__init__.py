"""The pictures of a result.

`gallery` describes them as plots, `layout` turns those into shapes and labels, and `svg` and `png`
put the same shapes on the page and in a file.

- What to show: `staged`, `waveforms`, `spectra`, `history`, `profile`, `correlation`, `section`,
  `deformed`, `planning` and `charts`. They share `panels`, `limits`, `ground` and `outlines`.
- The description that they all give: `plot`.
- From that to the shapes and labels of `drawing`: `layout`, `axes`, `scale` and `lettering`.
- Output: `svg` and `png`.

A new picture needs only a function of the first kind, and a line in `gallery`.

matplotlib chooses the ticks, simplifies lines and paints the pixels, but its `Axes` are not used.
A report has from 16 to over 200 panels, and `Axes` draw them 6 to 10 times slower, which takes
longer than most analyses do. benchmarks/peers/report_axes.py measures that.
"""
