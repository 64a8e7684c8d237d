"""Exact blocking on the textbook kernel. docs/method.md has the argument."""
