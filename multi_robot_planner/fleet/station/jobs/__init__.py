"""Jobs: who does which, and how the robots get from stop to stop."""
