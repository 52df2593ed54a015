"""Types, errors, checks of arguments, and what all pickles share."""
