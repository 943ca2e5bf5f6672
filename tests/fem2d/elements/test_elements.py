"""Rewritten below."""
