"""REQ sketches: quantiles and ranks."""
