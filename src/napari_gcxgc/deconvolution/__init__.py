"""Multivariate curve resolution and PARAFAC2."""
