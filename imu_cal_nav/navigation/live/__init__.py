"""What only a running node does to the filter: set its pose, and keep what it has learnt."""
