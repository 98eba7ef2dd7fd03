"""The continuous-time proof. It knows no planner, and nothing else may call a plan safe."""
