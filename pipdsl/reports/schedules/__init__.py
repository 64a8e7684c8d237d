"""A witness made readable, in no particular format: replayed as a `scene`, then told as a `story` or a `timeline`."""
