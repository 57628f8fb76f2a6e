"""One algorithm a file. They take and return arrays, and know no names."""
