"""From a Recording, its Conditions and an Estimator to an Estimate, its scores and its errors."""
