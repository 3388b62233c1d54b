"""The two buildings of the paper: their files, their embedded profiles, and synthetic days."""
