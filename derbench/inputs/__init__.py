"""Data sets, meter files and tariff files in, model objects out."""
