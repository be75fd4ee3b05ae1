"""Comparing a holdings file with itself and with our prices, before any value is published."""
