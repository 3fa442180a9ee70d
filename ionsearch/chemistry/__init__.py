"""Masses, modifications and peptidoforms."""
