"""Makes products of a stream of tag updates.

A reading belongs to its product by its own timestamps, or it is missing and counted.

`stream` takes the updates in. `station` decides when a product is complete, and `history` what a
tag's value was for it. `carry_over` is what all three keep between payloads.
"""
