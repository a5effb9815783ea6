"""The models of continuous thrust."""
