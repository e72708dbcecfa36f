"""Reading problems from files, with one reader for each format."""
