"""The quote in force for each security, and the checks that a quote must pass. Pure."""
