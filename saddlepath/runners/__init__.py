"""The command line, scenario files, one runner an economy, and reports."""
