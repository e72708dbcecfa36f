"""The public functions: options in, one of the methods below them, a result out."""
