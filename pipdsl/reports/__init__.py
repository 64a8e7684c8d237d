"""Reports: each renders an analysis and decides nothing."""
