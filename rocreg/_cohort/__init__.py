"""The rows that are analysed, as two samples, and their designs as an estimator takes them."""
