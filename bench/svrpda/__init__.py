"""The comparison of Devraj and Chen, by oracle calls on portfolios."""
