"""Reports: each renders an analysis and decides nothing.

The formats are `text`, `json`, `sarif` and `document` (HTML and LaTeX). They share `schedules` and `wording`.
"""
