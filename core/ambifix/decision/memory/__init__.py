"""What a rover's earlier epochs add. `past.Past` is the way in."""
