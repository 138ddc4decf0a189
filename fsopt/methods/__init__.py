"""The algorithms. They propose points; problems judge them."""
