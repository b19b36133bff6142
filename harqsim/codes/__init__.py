"""Channel codes. `code.py` says all that a link needs from one."""
