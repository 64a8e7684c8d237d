"""The findings of the pipeline itself."""

from analyzer.model.diagnostics import Code, Severity

PAPER_METHOD = Code("paper-method", Severity.WARNING, "The paper's method can give a blocking time that is too low.")
