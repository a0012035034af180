"""What a problem is: the form that users state, and the compiled form that all else reads."""
