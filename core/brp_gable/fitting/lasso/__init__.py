"""One lasso over the pooled rules and the linear terms."""
