"""What can be wrong with a `.pip` file."""

from analyzer.model.diagnostics import Code, Severity

SYNTAX = Code("syntax", Severity.ERROR, "The text does not follow the notation.")
UNKNOWN_KEY = Code("unknown-key", Severity.ERROR, "A key or keyword is not one that the notation has.")
BAD_VALUE = Code("bad-value", Severity.ERROR, "A value is malformed, ambiguous or out of range.")
DUPLICATE = Code("duplicate", Severity.ERROR, "A task, resource or key is given twice.")
MIXED_UNITS = Code("mixed-units", Severity.ERROR, "Some times have a unit and some have none.")
MISSING_PRIORITY = Code("missing-priority", Severity.ERROR, "Some tasks give a priority and some do not.")
SECTION_TOO_LONG = Code("section-too-long", Severity.ERROR, "Sections outlast the section or job that holds them.")
SELF_NESTING = Code("self-nesting", Severity.ERROR, "A section lies inside a section on the same resource.")
UNUSED_RESOURCE = Code("unused-resource", Severity.ERROR, "A resource is declared, but no task uses it.")
AMBIGUOUS_ENCODING = Code("ambiguous-encoding", Severity.ERROR, "A name is in a code page that cannot be told.")
GUESSED_ENCODING = Code("guessed-encoding", Severity.WARNING, "A name is not Unicode, and was read as Windows-1252.")
EMPTY_FILE = Code("empty-file", Severity.ERROR, "A `.pip` file holds no task.")
AMBIGUOUS_TITLE = Code("ambiguous-title", Severity.ERROR, "The first line could be a title or a task.")
POSSIBLE_TITLE = Code("possible-title", Severity.WARNING, "A lone word on the first line was read as a task.")
TITLE_SKIPPED = Code("title-skipped", Severity.NOTE, "A line above the tasks was read as a title.")
