"""Semi-dense depth: sweep the depth, where the other problems climb their parameters."""
