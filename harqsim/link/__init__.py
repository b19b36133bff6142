"""The path from a message to its decoding, for any channel code.

Many packets are processed at once, one in each SIMD lane. A *group* is LANES packets, and arrays are laid out as in
`simd/layout.py`. A *table* is the stored result of measuring a link: its settings and its BLER curves.
"""
