"""What is special to generators of Markov or Lindblad type."""
