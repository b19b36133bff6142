"""Other tools' files, in and out. To add a format, write a module with a `FORMAT`, and name it in `store.py`."""
