"""The `rendezvous` model: its keys, its design, and the two-body search that proposes one."""
