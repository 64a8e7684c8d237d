"""Back ends: each turns the IR, or a result, into a text or a program."""
