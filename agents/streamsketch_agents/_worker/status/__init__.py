"""How the whole pipeline is doing, by the broker's word. Any worker can tell, whichever others are dead."""
