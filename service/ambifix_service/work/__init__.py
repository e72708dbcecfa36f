"""Running a request's work, so that long requests never hold up short ones."""
