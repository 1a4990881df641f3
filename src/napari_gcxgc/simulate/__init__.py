"""Simulated runs with a known answer."""
