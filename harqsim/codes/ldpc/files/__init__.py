"""The files and arrays that hold a parity-check matrix or a base graph. `source.read` takes any of them."""
