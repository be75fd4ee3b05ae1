"""Figures derived from stored closes: period returns, key-rate risk and attribution."""
