"""Frozen settings, one module a step. Widgets, flags and method files derive from them."""
