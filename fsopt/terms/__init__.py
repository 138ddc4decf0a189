"""The parts that problems are built from: losses, risks and domains."""
