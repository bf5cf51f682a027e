"""Works out which rows an answer has, and which operands each needs. It sees no sketch."""
