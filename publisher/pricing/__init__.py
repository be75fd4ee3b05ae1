"""The price in use for each security: quoted, evaluated or carried. Pure."""
