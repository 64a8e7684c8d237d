"""Diagnostics about API tables."""

from analyzer.model.diagnostics import Code, Severity

BAD_API_TABLE = Code("bad-api-table", Severity.ERROR, "A file given as an API table is not in the form of one.")
