"""The gcxgc command."""
