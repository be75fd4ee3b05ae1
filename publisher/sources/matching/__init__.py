"""Which known security a row means, where a file gives no plain CUSIP."""
