"""An event camera simulator with exact ground truth."""
