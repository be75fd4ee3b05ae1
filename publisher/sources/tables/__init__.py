"""Bytes to rows, whatever the encoding or file format."""
