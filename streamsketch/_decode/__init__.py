"""From bytes to rows of field values, and the rules by which a value reads as an id, a number, a key or a time."""
