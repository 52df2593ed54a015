"""What a fit is given: the samples and the penalty, checked and laid out for a problem."""
