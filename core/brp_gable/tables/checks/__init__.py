"""What makes a column or a table doubtful. Nothing here changes a value."""
