"""Blocking times for any system on any kernel. docs/kernels.md states each bound and argues why it is safe."""
