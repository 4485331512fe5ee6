"""What a signal means: which measurements moved, since when and by how much.

`episode` runs it. At each revision `stepwise` chooses terms for `least_squares`, placing them in
time with `onset`; `sizes` reads them in the user's units, and `findings` names the measurements.
"""
