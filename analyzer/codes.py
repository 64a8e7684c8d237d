"""The findings of the pipeline itself."""

from analyzer.model.diagnostics import Code, Severity

PAPER_METHOD = Code("paper-method", Severity.WARNING, "The paper's method can give a blocking time that is too low.")
UNUSED_WAIVER = Code("unused-waiver", Severity.WARNING, "A finding is silenced where none of that code was made.")
