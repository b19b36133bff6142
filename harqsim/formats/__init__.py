"""Import and export: from the cells of other tools' files to `Table` objects of error rates, and back."""
