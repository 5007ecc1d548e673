"""The napari plugin.

`reader`, `writer` and `samples` make and save layers, and need no Qt. Each viewer has one `canvas.Canvas`,
which keeps the view true to the image on top, and one `pipeline.Pipeline`, which works on the current one of
its `targets.Targets`. The `widgets` hold no state of their own: they show those, and edit the current target.
"""
