"""The problem on one long vector, for the engines that hold X as a dense matrix."""
