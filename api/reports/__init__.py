"""Reports for people: terminal summaries and self-contained pages."""
