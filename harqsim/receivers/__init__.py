"""Channel estimators and equalizers: from a received grid to what the demapper needs."""
