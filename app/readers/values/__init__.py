"""One cell as a label, a number, a verdict or a time, however it is spelled."""
