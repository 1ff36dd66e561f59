"""What a finished run gives its user: the folder, `Result`, the summary and the report."""
