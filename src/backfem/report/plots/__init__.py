"""The pictures of a result.

`gallery` describes them as plots, `layout` turns those into shapes and labels, and `svg` and `png`
put the same shapes on the page and in a file. matplotlib chooses the ticks and paints the pixels,
but its `Axes` are not used: a tall building has some 200 panels, and they would take longer to
draw than the analysis takes to run.
"""
