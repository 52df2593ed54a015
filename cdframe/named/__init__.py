"""The methods of the papers, which `solve` takes by name."""
