"""Data and settings, with no algorithms."""
