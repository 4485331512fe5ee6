"""Step 3: rows as records of named cells. A module per layout."""
