"""The engine that carries out a scheduler's grants, slot by slot. All HARQ schemes share it."""
