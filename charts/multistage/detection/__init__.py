"""Whether to signal: the CUSUM, EWMA and Shewhart recursions, the step-up rules, their limits."""
