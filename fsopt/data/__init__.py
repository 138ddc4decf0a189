"""Where input is checked, and the passes that methods make over it."""
