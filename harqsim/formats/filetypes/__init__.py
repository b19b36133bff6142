"""A module for each kind of file. To add one, write a module with a `FORMAT`, and name it in `formats/store.py`."""
