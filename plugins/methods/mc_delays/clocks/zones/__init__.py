"""Zones: convex sets of clock values, as difference-bound matrices."""
