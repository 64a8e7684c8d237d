"""What can be wrong with a saved result."""

from analyzer.model.diagnostics import Code, Severity

BAD_RESULT = Code("bad-result", Severity.ERROR, "The file is not a JSON result that this release can read.")
