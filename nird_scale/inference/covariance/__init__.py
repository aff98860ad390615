"""The covariance of a sum over dependent nodes, which the null and the slope both need."""
