"""The numerical core, which works on bare arrays. `docs/layout.md` gives the order of its parts."""
