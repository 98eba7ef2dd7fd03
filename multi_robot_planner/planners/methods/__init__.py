"""The strategies, each of which proposes a plan for one leg of a whole fleet."""
