"""The camera's motion over time: one trajectory over a sliding span, tracked slice by slice and refined jointly."""
