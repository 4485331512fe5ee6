"""Step 1: bytes as text, whatever they were saved in."""
