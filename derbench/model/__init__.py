"""Physics and money, on numpy alone."""
