"""bondtape from Python."""
