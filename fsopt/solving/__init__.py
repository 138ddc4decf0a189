"""`solve`, its table of methods, `Result` and `verify`."""
