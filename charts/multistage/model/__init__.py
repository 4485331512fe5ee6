"""The healthy line: its state space, the form that the charts read, and each fault's signature."""
