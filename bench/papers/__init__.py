"""The experiments of the three papers, run with the named methods. See docs/papers.md."""
