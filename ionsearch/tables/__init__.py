"""The tables that users see, and what looks wrong in them."""
