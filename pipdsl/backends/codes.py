"""Why a back end can refuse."""

from analyzer.model.diagnostics import Code, Severity

CANNOT_EMIT = Code("cannot-emit", Severity.ERROR, "The target's API cannot express a part of the system.")
CANNOT_REPLAY = Code("cannot-replay", Severity.ERROR, "There is no witness that POSIX threads on Linux can run.")
REPLAY_UNAVAILABLE = Code(
    "replay-unavailable", Severity.ERROR, "A replay needs Linux, a C compiler and real-time permission."
)
REPLAY_FAILED = Code("replay-failed", Severity.ERROR, "The witness program did not build, or did not run to its end.")
