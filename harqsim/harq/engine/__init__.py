"""The engine that carries out grants, slot by slot. It names no scheme."""
