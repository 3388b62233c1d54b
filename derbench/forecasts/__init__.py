"""Forecasts of load and solar: from the past alone, or perfect, with or without noise."""
