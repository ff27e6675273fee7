"""The paper's model: marker = μ(x) + σ(x) × error, with one distribution of the errors."""
