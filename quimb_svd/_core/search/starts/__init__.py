"""The starts, one to a file. Each proposes trial states, and they fail in different ways."""
