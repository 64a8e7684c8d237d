"""The public API of pipc."""
