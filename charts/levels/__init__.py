"""Where each measurement's level stands: what the other charts take off, and what they cannot hold.

`tracker` is the way in. Its `recursion` passes each reading to `steps` and `drift`, which judge it
against what is `usual`. `standing` takes a lasting fault off the readings. `model` is what they all
start from, and `state` what they remember. Nothing here is public yet.
"""

__all__: list[str] = []
