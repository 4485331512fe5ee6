"""Control charts and capability of recorded arrivals. No I/O: the service and files share it."""
