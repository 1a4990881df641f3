"""Runs in; tables, spectra, figures and projects out. One module a format."""
