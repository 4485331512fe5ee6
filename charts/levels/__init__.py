"""Where each measurement's level stands: what the other charts take off, and what they cannot hold.

`tracker` is the way in. `steps` finds large steps, drift and gross readings on the readings
themselves. `standing` takes a lasting fault off the readings and watches for its end. `model` is
what both start from, and `state` what they remember. Nothing here is public yet.
"""

__all__: list[str] = []
