"""From sketches to estimates and bounds. It reads nothing."""
