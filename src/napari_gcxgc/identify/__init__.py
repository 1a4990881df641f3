"""Library search and retention indices."""
