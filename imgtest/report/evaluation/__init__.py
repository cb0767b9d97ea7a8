"""What `evaluate` reports: its figures, their wording, and the plot."""
