"""The `low-thrust` model: its keys, the two forms of its design, and its search by multiple shooting."""
