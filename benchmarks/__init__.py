"""Speed and evidence runs that are too long for CI. docs/performance.md has the figures."""
