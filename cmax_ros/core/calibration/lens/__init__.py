"""The lens from events alone: excerpts of a recording, matches from their contrast, and a fit to those."""
