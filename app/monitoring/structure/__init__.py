"""A line as it is built: what its definition says of streams, lots, tools, labels and stops."""
