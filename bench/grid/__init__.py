"""The grid of problems on which fsopt races the fastest peers."""
