"""Front ends: each turns source text into the IR, with diagnostics."""
