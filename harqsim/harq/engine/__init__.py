"""The engine that steps HARQ through time, with the media that carry its packets."""
