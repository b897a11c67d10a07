"""Results as people see them: in words, in tables and on Matplotlib axes."""
