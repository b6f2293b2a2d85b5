"""The method of Trujillo et al. (2016): a Gaussian for each snapshot and station."""
