"""The media that carry packets: real bits on the link, or errors drawn from its curves."""
