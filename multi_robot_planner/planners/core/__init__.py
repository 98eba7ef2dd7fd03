"""What every strategy is given, and the gate to which it proposes."""
