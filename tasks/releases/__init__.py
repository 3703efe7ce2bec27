"""What users read of the stored results: tables, averages, releases and revisions."""
