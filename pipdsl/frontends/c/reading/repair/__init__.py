"""Turns code whose headers are missing into standard C that pycparser accepts, keeping every call and jump."""
