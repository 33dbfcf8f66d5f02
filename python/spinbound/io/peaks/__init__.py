"""Peak lists: those of other programs, and the table that spinbound writes."""
