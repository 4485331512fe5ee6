"""Step 4: records as a line's arrivals, with an account of what was left out."""
