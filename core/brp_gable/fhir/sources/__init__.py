"""Finding one feature's value in a record, for each kind of source."""
