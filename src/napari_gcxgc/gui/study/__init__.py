"""The Study dock."""
