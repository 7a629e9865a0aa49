"""The likelihood of a frailty or of latent classes: a weighted sum over copies of each whole subject."""
