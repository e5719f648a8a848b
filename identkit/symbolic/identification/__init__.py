"""Decide what a declared model identifies, and say why."""
