"""Measurements of speed, scale and quality. Each module runs alone with `python -m`."""
