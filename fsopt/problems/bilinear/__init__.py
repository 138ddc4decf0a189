"""Saddle problems whose primal domain offers only linear minimisation."""
