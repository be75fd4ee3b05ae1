"""`fetch`: the public data sets, and how they are downloaded."""
