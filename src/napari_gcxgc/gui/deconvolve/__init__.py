"""The Deconvolve dock."""
