"""Tours past several planets."""
