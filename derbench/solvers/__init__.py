"""Arrays in, schedule out."""
