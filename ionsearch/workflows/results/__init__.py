"""The last steps of `search`, `rescore` and `combine`: assess the candidates, and deliver the result."""
