"""Sources: connections to the plant that the service keeps up itself.

`owning` gives each source to one worker, which runs the source's protocol over a `Link`. A protocol
turns what it hears into `Message`s, and acknowledges them once the link has committed them.
"""
