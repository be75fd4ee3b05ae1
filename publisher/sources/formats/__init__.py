"""Rows to records: a module for each publisher's kind of file."""
