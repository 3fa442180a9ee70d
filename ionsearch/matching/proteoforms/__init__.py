"""The search for intact proteoforms."""
