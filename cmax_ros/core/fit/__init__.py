"""One window with no memory of others, or little: searches from rest, and how far to trust a fit."""
