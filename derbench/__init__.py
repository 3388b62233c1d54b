"""A benchmark for scheduling a battery and flexible demand under demand charges."""
