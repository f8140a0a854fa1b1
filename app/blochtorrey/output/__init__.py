"""Solution files, reports, tables and plots."""
