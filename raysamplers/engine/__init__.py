"""The sampling loop, its planner and its back ends. It knows no particular model."""
