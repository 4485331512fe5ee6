"""One life cycle for every monitor's findings: which alarm each belongs to, and what it means."""
