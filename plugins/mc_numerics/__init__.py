"""Numerical building blocks that the built-in plugins share. Not a plugin, and not public API."""
