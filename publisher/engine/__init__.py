"""The schedule, and the arithmetic of ticks and closes. Pure: prices in, messages out."""
