"""The methods that the staircase can drive."""
