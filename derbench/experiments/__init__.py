"""Configs, and the studies that run them."""
