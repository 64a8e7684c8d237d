"""Kernel APIs as data: one TOML table each in `tables/`, and the same form for a user's own."""
