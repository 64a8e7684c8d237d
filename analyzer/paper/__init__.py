"""Torroni, Kiziltan and Faldella, "Blocking time under basic priority inheritance" (arXiv 1806.01589)."""
