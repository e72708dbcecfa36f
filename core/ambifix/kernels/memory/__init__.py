"""What a rover's earlier epochs add to the posterior, and what this epoch adds to them."""
