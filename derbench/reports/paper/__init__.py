"""The tables, figures and pages of the reproduction of the paper."""
