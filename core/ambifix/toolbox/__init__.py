"""The other methods of the papers. They stand beside the default decision."""
