"""The mechanisms that the engines share, and the constants that steer them."""
