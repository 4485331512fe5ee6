"""Lines as they are built: parallel streams, lots, wearing tools, set-points, joins and delays."""
