"""The IR and the analyses. Pure: no files, no printing. Internal; the public API is `pipdsl`."""
