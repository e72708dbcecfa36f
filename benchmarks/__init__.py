"""Every figure in the docs. They read the corpus and the network simulator in ../shared."""
