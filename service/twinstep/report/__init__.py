"""The report: one HTML file about a replay or a study, which needs no network."""
