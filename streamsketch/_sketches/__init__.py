"""A folder for each type of sketch, and the interface that they all implement (family.py)."""
