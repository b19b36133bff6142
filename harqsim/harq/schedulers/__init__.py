"""The schedulers. Each decides the grants of one family of HARQ schemes."""
