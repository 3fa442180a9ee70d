"""From scored candidates to error rates."""
