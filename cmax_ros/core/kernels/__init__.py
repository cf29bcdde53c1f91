"""How hot loops are made."""
