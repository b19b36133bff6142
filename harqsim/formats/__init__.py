"""Other tools' files, in and out: from the cells of any kind of file to tables, and back."""
