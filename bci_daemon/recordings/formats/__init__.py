"""One reader for each kind of file. Each hands over a Draft."""
