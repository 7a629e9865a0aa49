"""What a prediction is of. Each estimand is a small class; `estimand.py` says what it must provide."""
