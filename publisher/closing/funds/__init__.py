"""Funds' NAVs, struck and stored beside the indices' closes."""
