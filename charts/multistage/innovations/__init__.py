"""From readings to scores: what is left once the own past and the upstream are allowed for."""
