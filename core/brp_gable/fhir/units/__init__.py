"""Units, and the measurements that come in them."""
