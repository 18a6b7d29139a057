"""Data as they were published: every release of each series, and the panel of any day."""
