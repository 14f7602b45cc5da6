"""One reader per file format. Each returns a Raw that is not preloaded."""
