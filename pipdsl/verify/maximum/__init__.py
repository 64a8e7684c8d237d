"""Shows that no schedule blocks for longer than a claimed value."""
