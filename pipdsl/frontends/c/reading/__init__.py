"""From C files to pycparser trees: preprocess, split into declarations, repair, parse, and account for every lock."""
