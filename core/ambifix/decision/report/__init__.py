"""What the default test tells the caller. Nothing here changes a decision."""
