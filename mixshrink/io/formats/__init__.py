"""One module for each family of file formats. Each gives a header, and then cells in chunks."""
